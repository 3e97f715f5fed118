import json

import pytest

from bridge.cli import main
from tests.support.simulation import as_text, one_chain


@pytest.fixture
def verify(tmp_path, capsys):
    """Runs the command. Returns its JSON with its `status` and `stderr`, or with `as_json=False` its `stdout`."""

    def verify(capture, *options, patch=None, as_json=True, pixels=20, chip="ws2812b"):
        patch = patch or one_chain("ddp", pixels, chip=chip)
        (tmp_path / "patch.yaml").write_text(as_text(patch))
        if isinstance(capture, str | bytes):
            (tmp_path / "capture").write_bytes(capture if isinstance(capture, bytes) else capture.encode())
            capture = tmp_path / "capture"
        capsys.readouterr()
        options = [*options, *(["--capture", capture] if capture else []), *["--json"] * as_json]
        status = main(["verify", str(tmp_path / "patch.yaml"), patch["chains"][0]["name"], *map(str, options)])
        out, err = capsys.readouterr()
        return (json.loads(out) if as_json and out else {"stdout": out}) | {"status": status, "stderr": err}

    return verify
