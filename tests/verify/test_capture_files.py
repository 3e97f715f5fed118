"""Each kind of file gives the same figures, however it was saved; a damaged one names its fault."""

import subprocess
import tracemalloc

import pytest

from bridge.cli import main
from bridge.verify.captures import base, sigrok
from tests.support import needs
from tests.support.analyser import TEXT_FORMATS, exact_vcd, frames, logic_2_csv, sample, session
from tests.support.packets import ramp
from tests.support.simulation import as_text, one_chain

SAMPLES = sample(frames(ramp(60), 3, bit=1263), 24)
CSV, VCD = logic_2_csv(SAMPLES, 24), TEXT_FORMATS["saleae.vcd"](SAMPLES, 24)


def has_the_true_figures(found):
    assert (found["status"], found["frames"], found["pixels"]) == (0, 3, 20), found
    assert found["sample_ns"] == pytest.approx(41.67, abs=0.01)
    return (found["t0h"], found["t1h"], found["bit"]) == pytest.approx((320, 800, 1263), abs=2)


@pytest.mark.parametrize("kind", TEXT_FORMATS)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r")]
)
def test_text_as_people_save_it(verify, kind, encoding, newline):
    assert has_the_true_figures(verify(TEXT_FORMATS[kind](SAMPLES, 24).replace("\n", newline).encode(encoding)))


def test_a_spreadsheets_semicolons_and_decimal_commas(verify):
    assert has_the_true_figures(verify("sep=;\n" + CSV.replace(",", ";").replace(".", ",") + ";;\n"))
    assert has_the_true_figures(verify(CSV.replace("\n", ",,\n")))


@pytest.mark.parametrize(
    "export",
    ["vcd", "srzip", "csv", "csv:time=true", "csv:time=true:dedup=true", "csv:time=true:dedup=true:label=channel"],
)
def test_what_real_sigrok_exports(verify, tmp_path, export):
    needs.programs("sigrok-cli")
    (tmp_path / "raw").write_bytes((SAMPLES << 1).tobytes())
    reading = ["-I", "binary:numchannels=2:samplerate=24000000", "-i", "raw"]
    subprocess.run(["sigrok-cli", *reading, "-o", "made.sr"], cwd=tmp_path, check=True)
    subprocess.run(["sigrok-cli", "-i", "made.sr", "-O", export, "-o", "exported"], cwd=tmp_path, check=True)
    assert has_the_true_figures(verify(tmp_path / "exported", "--probe", "1"))


def test_our_own_waveform_is_judged_to_the_nanosecond(verify, tmp_path):
    patch = one_chain("ddp", 20, {"outputs": {"out": {"backend": "pi5"}}}, chip="ws2812d")
    (tmp_path / "p.yaml").write_text(as_text(patch))
    main(["waveform", str(tmp_path / "p.yaml"), patch["chains"][0]["name"], "--frames=2", f"-o{tmp_path}/a.vcd"])
    found = verify(tmp_path / "a.vcd", patch=patch)
    assert (found["status"], found["sample_ns"], found["t0h"], found["t1h"]) == (0, 1, 375, 875)


def test_a_file_without_its_rate_is_given_one(verify):
    bare = "".join(f"{level}\n" for level in SAMPLES.tolist())
    assert "--rate" in verify(bare)["stderr"] and has_the_true_figures(verify(bare, "--rate", 24))


def test_a_gap_in_the_capture_is_no_pulse(verify):
    rows = CSV.splitlines()
    rows[1200:1400] = [rows[1200][:-1] + "X"]
    found = verify("\n".join(rows))
    assert (found["status"], found["frames"]) == (0, 2)


def test_the_probe_is_the_first_with_pulses_or_the_one_named(verify):
    assert "'D9'" in verify(session(SAMPLES, 24))["notes"][-1]
    assert "no pixel data" in verify(session(SAMPLES, 24), "--probe", "d0")["summary"]
    assert has_the_true_figures(verify(CSV, "--probe", "channel1"))
    assert "did you mean 'Channel 1'" in verify(CSV, "--probe", "Chanel 1")["stderr"]


@pytest.mark.parametrize(
    ("capture", "words"),
    [
        (b"", "is empty"),
        (bytes(range(256)) * 9, "not a VCD, CSV or sigrok"),
        ("outputs: {}\nchains: []\n", "not a VCD, CSV or sigrok"),
        (session(SAMPLES, 24)[:-200], "cut short"),
        (session(SAMPLES, 24).replace(b"logic-1-3", b"logic-1-3\xff\xff", 1), "damaged"),
        (session(SAMPLES, 24, without=2), "logic-1-2 are missing"),
        (session(SAMPLES, 0), "--rate"),
        (b"PK\5\6" + bytes(18), "no sigrok session"),
        (VCD[:70], "cut short in its header"),
        (VCD.replace("1 ns", "1 year"), "$timescale"),
        (VCD[: VCD.index("\n#", 5000) + 4], "time goes back on line"),
        (VCD.replace("\n#", "\n\x1b[2J#", 99), "'\\x1b[2J#0'"),
        (CSV[: CSV.index("\n", 5000) + 8], "cut short: line"),
        (CSV.replace(",0,1\n", ",0,3.29\n"), "export a digital channel"),
        (CSV.replace("\n0.", "\n2026-12-24T18:00:00."), "without dates"),
        (CSV + CSV[29:], "time goes back"),
        (CSV.encode("utf-16")[:-1], "breaks off"),
        (CSV.replace("\n0.0003", "\nnan", 1), "not a time"),
        (CSV.replace("\n0.0003", "\n#VALUE!", 1), "not a time"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_damaged_file_gets_one_line_that_names_the_cause(verify, capture, words):
    found = verify(capture)
    assert (found["status"], found["verdict"], found["stderr"].count("\n")) == (2, "cannot_tell", 1) and words in found[
        "stderr"
    ]


def test_a_missing_file_and_a_folder(verify, tmp_path):
    assert [verify(path)["status"] for path in (tmp_path / "none.sr", tmp_path)] == [2, 2]


@pytest.mark.parametrize("kind", ["session", "text"])
def test_a_capture_four_times_as_long_is_held_no_more_of(verify, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(base, "_CHANGES_AT_ONCE", 1024)
    monkeypatch.setattr(base, "_LONGEST_LINE", 16_384)
    monkeypatch.setattr(sigrok, "_SAMPLES_AT_ONCE", 8192)

    def peak(count):
        line = frames(ramp(300), count)
        saved = session(sample(line, 8), 8, 10**9) if kind == "session" else exact_vcd(line).encode()
        (tmp_path / "long").write_bytes(saved)
        tracemalloc.start()
        try:
            assert verify(tmp_path / "long", pixels=100)["frames"] == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # for what is imported and cached once
    assert peak(12) < 1.3 * peak(3)
