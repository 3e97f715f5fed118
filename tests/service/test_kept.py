"""The state that is kept beside the patch."""

import asyncio
import shutil
from pathlib import Path

import pytest

from bridge import files
from bridge.service import kept
from bridge.service.kept import Kept

SAMPLE = Path(__file__).parents[1] / "samples/state-1.json"


def test_format_1_opens_whole_and_keys_of_a_later_release_survive_a_save(tmp_path):
    async def run():
        state = (old := Kept(tmp_path / "p.yaml", {})).state
        assert (state.brightness, state.blackout, state.stopped_at, state.volume) == (0.2, True, 1798135200.5, 0.75)
        old.change(blackout=False)
        await old.close()

    (path := tmp_path / "p.yaml.state.json").write_text(SAMPLE.read_text().replace("{", '{"later": [1],', 1))
    asyncio.run(run())
    assert '"later"' in path.read_text() and not Kept(tmp_path / "p.yaml", {}).state.blackout


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_may_have_been_through_an_editor(tmp_path, encoding):
    (tmp_path / "p.state.json").write_text(SAMPLE.read_text(), encoding, newline="\r\n")
    assert Kept(tmp_path / "p", {}).state.blackout


@pytest.mark.parametrize("content", [b"", b"\0" * 99, b'{"brightness": 7}', b"[]", b"[" * 9999, b'{"stopped_at": NaN}'])
def test_a_damaged_one_is_named_and_stops_nothing(tmp_path, caplog, content):
    (tmp_path / "p.state.json").write_bytes(content)
    assert Kept(tmp_path / "p", {}).state == kept.State() and "p.state.json" in caplog.text


def test_a_flood_of_levels_is_saved_only_a_few_times_and_does_not_hold_up_a_blackout(tmp_path, monkeypatch):
    saves, real_replace = [], files.replace
    monkeypatch.setattr(files, "replace", lambda path, content: real_replace(path, content) or saves.append(content))
    monkeypatch.setattr(kept, "_SOON", 0)

    async def run():
        state = Kept(tmp_path / "p", {})
        for level in range(300):
            state.change(brightness=level / 1000)
            await asyncio.sleep(0.002)
        assert 1 <= len(saves) <= 11
        state.change(blackout=True)
        async with asyncio.timeout(20):
            while b"true" not in saves[-1]:
                await asyncio.sleep(0.002)
        state.change(brightness=0.5)
        await state.close()

    asyncio.run(run())
    assert Kept(tmp_path / "p", {}).state.brightness == 0.5


def test_a_folder_that_cannot_be_written_is_a_finding(tmp_path):
    async def run():
        (folder := tmp_path / "gone").mkdir()
        state = Kept(folder / "p", notices)
        shutil.rmtree(folder)
        state.change(blackout=True)
        await state.close()

    notices = {}
    asyncio.run(run())
    assert "will not outlast a restart" in notices["kept"].message
