"""Backends of other packages, from tests/samples/backends, under the real commands."""

import abc
import importlib
import itertools
import json
import os
import re
import typing
from pathlib import Path

import pytest

from bridge.engine.plan import plan_from_text
from bridge.outputs import Output
from tests.support.live import pixelbridge, wait_for
from tests.support.packets import ddp
from tests.support.simulation import as_text, one_chain

TOP = Path(__file__).parents[2]
ENV = {"PYTHONPATH": os.pathsep.join(map(str, (TOP, TOP / "tests/samples/backends")))}
OWN_NAMES = ("attributes", "properties", "methods", "lookalikes", "mixed_in")


def rig(*backends, pixels=2, **keys):
    """A chain on each, both named after the backend."""
    chain = one_chain("ddp", pixels, **keys)["chains"][0]
    return {
        "outputs": {name: {"backend": name} for name in backends},
        "chains": [chain | {"name": name, "output": name} for name in backends],
    }


@pytest.fixture
def command(tmp_path):
    def run(name, patch, *arguments):
        (tmp_path / "patch.yaml").write_text(as_text(patch))
        result = pixelbridge(name, tmp_path / "patch.yaml", *arguments, env=os.environ | ENV)
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return run


def test_output_has_the_listed_members_and_no_others():
    class Empty(abc.ABC, typing.Generic[typing.AnyStr]):
        def __init__(self):
            pass

    class Least(Output):
        open = write = close = None

    listed = re.search(r"- of `Output`:(.*?);", (TOP / "docs/public-surface.md").read_text(), re.S)[1]
    members = {*dir(Least("out", None, ())), *typing.get_type_hints(Output)} - {*dir(Empty), "__annotations__"}
    assert members == set(re.findall(r"`(\w+)`", listed))


def test_unlisted_names_are_the_backends_own_in_check_and_doctor(command):
    patch = rig(*OWN_NAMES, "virtual", pixels=1000, dither=True)
    *foreign, virtual = json.loads(command("check", patch, "--json").stdout)["chains"]
    for chain, name in zip(foreign, OWN_NAMES, strict=True):
        assert chain == virtual | dict.fromkeys(("name", "output", "backend"), name)
    assert re.search("has what the patch needs|finding", command("doctor", patch).stdout)


@pytest.mark.parametrize("backend", OWN_NAMES[:4])
def test_unlisted_names_are_not_taken_for_a_waveform(command, tmp_path, backend):
    assert "makes no pulses itself" in command("waveform", rig(backend), backend, "-o", tmp_path / "w.vcd").stderr


def test_they_all_run_are_diagnosed_and_reload(start_bridge):
    backends = (*OWN_NAMES, "old_strip", "old_lamp")
    supplies = {"supplies": {"psu": {"max_amps": 1000}}}
    bridge = start_bridge(rig(*backends, pixels=2000, supply="psu") | supplies, env=ENV)
    wait_for(
        lambda: sum(finding["kind"] == "input_too_fast" for finding in bridge.status()["findings"]) == len(backends),
        doing=lambda: bridge.send("ddp", ddp(0, b"\1\2\3\4\5\6")),
    )
    bridge.reload(rig(*backends, pixels=1, supply="psu") | supplies)
    for name in backends:
        wait_for(
            lambda name=name: re.search(rf"{name} ?070809(?!00)", bridge.log),
            doing=lambda: bridge.send("ddp", ddp(0, b"\7\x08\x09")),
        )
    assert {output["state"] for output in bridge.status()["outputs"]} == {"up"} and "ERROR" not in bridge.log


def test_old_overrides_give_the_timing_the_pulses_and_the_warnings(command, tmp_path):
    report = json.loads(command("check", rig("old_strip", "old_lamp", pixels=100), "--json").stdout)
    strip, lamp = report["chains"]
    assert strip["wire_ms"] == 100 * 24 * 2000 / 1e6 + 1 and strip["pulses"][0]["ns"] == 300
    assert strip["max_fps"] == pytest.approx(1e6 / (5800 + strip["reset_us"]), abs=0.001)
    wire_time = plan_from_text(as_text(one_chain(pixels=100))).patch.chains[0].wire_time
    assert lamp["max_fps"] == pytest.approx(1 / (wire_time + 0.01), abs=0.001) and lamp["gpio"] is None
    (warning,) = report["warnings"]
    assert "config.txt lacks the overlay" in warning["message"] and "dtoverlay=strip" in warning["fix"]
    assert "/dev/no-such-strip does not exist\n  fix: plug it in" in command("doctor", rig("old_strip")).stdout
    assert command("waveform", rig("old_strip"), "old_strip", "-o", tmp_path / "w.vcd").returncode == 0
    times = [int(time) for time in re.findall(r"^#(\d+)", (tmp_path / "w.vcd").read_text(), re.M)]
    assert len(times) > 2 * 48 and 7777 in [end - start for start, end in itertools.pairwise(times)]


def test_old_reviews_refuse_a_patch(command):
    patch = rig("old_strip", "old_lamp")
    patch["outputs"]["second"] = {"backend": "old_strip"}
    patch["chains"] += [patch["chains"][0] | {"name": f"on_{out}", "output": out} for out in ("second", "old_lamp")]
    errors = command("check", patch).stderr
    assert "there is only one strip driver" in errors and "a lamp has one line" in errors


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("outputs.signal", "Level MaxKbps RATED_KBPS GOOD_MARGIN Check margin Signal Encoding encodings longest_bit"),
        ("outputs.signal", "misses preamble"),
        ("outputs.machine", "Machine Board BoardName ASSUMED_BOARD rights_fix"),
        ("outputs.base", "Output OutputError Timing S Machine Level Signal preamble"),
        ("outputs.base", "Chain OutputSettings Place Problem"),
        ("patch", "Chain Channels OutputSettings Patch PatchError Place Problem Segment Span"),
    ],
)
def test_the_names_of_version_0_1_import(module, names):
    assert set(names.split()) <= set(dir(importlib.import_module(f"bridge.{module}")))
