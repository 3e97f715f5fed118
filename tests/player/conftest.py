import pytest

from tests.support.sequences import Show


@pytest.fixture
def show(tmp_path):
    """Its files are in `tmp_path`, unless a `folder` is given."""
    shows = []

    def start(patch, files=(), folder=tmp_path, **player):
        for name, content in dict(files).items():
            (folder / name).write_bytes(content)
        shows.append(Show(patch, folder, **player))
        return shows[-1]

    yield start
    for each in shows:
        each.player.close()
