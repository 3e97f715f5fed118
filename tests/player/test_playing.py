"""FPP's own files and untidy ones, played through the whole engine."""

import io
import struct
import tracemalloc

import numpy as np
import pytest
import zstandard

from bridge.diagnosis.trace import trace
from bridge.patch import PatchError
from bridge.player import fseq
from tests.support.packets import TERMINATED, art_dmx, ddp, ramp, sacn
from tests.support.sequences import SAMPLES, counting, raw_fseq
from tests.support.simulation import Simulation, one_chain


def sample_frame(name, number, size):
    """By the samples' README."""
    channel = np.arange(size)
    if "300-blocks" in name:
        return bytes(((number + number // 256 + channel // 4096) % 256).tolist())
    stored = ((channel >= 30) & (channel < 120)) | ((channel >= 300) & (channel < 450)) if "sparse" in name else 1
    return bytes(((7 * channel + channel // 256 + 13 * number) % 256 * stored).tolist())


FRAMES = {"v2-zlib.fseq": 400, "v2-zstd.fseq": 400, "v21-zstd-300-blocks.fseq": 600}


@pytest.mark.parametrize("protocol", ["ddp", "sacn"])
@pytest.mark.parametrize("name", sorted(path.name for path in SAMPLES.glob("*.fseq")))
def test_every_sample_plays_byte_for_byte_and_loops_without_a_gap(show, name, protocol):
    count, is_wide = FRAMES.get(name, 100), "300-blocks" in name
    patch = one_chain(protocol, 680, repeat=16) if is_wide else one_chain(protocol, 200)
    rig, step, size = show(patch, folder=SAMPLES, idle=name), 0.05 if is_wide else 0.025, 32640 if is_wide else 600
    rig.wait((count + 1.5) * step)
    writes = rig.writes["out"]
    assert [write.data for write in writes] == [sample_frame(name, n % count, size) for n in range(count + 2)]
    assert [w.started - writes[0].started for w in writes] == pytest.approx(
        [n * step for n in range(count + 2)], abs=1e-5
    )
    assert rig.findings == {}


@pytest.mark.parametrize("name", ["v1.fseq", "v2-zlib.fseq", "v21-zstd-300-blocks.fseq"])
def test_after_a_pause_of_hours_it_is_at_the_frame_that_the_clock_says(show, name):
    rig, step = show(one_chain("ddp", 200), folder=SAMPLES, idle=name), 0.05 if "300" in name else 0.025
    rig.wait(step / 2)
    rig.leap(step * (frames := 290_077))
    rig.wait(0.01)  # for the wire
    assert rig.shown() == sample_frame(name, frames % FRAMES.get(name, 100), 600)


def test_a_seek_reads_from_the_nearest_block():
    with (SAMPLES / "v2-zstd.fseq").open("rb") as file:
        assert [next(fseq.frames(file, fseq.read_header(file), n))[0] for n in (9, 10, 275, 399)] == [0, 10, 143, 276]


def test_one_huge_block_is_read_in_flat_memory():
    packer = zstandard.ZstdCompressor().compressobj()
    block = b"".join(packer.compress(bytes(100_000)) for _ in range(1000)) + packer.flush()
    head = struct.pack("<4sHBBHIIBxBBBxQII", b"PSEQ", 40, 0, 2, 40, 100_000, 1000, 25, 1, 1, 0, 0, 0, len(block))
    file = io.BytesIO(head + block)
    tracemalloc.start()
    assert sum(1 for _ in fseq.frames(file, fseq.read_header(file), 0)) == 1000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * 100_000


@pytest.mark.parametrize(
    ("protocol", "packet", "loss"),
    [("sacn", lambda n: sacn(1, b"\xc8" * 3, n), 2.5), ("artnet", lambda n: art_dmx(1, b"\xc8" * 4, n), 10),
     ("ddp", lambda n: ddp(0, b"\xc8" * 3), 2.5)],
)  # fmt: skip
@pytest.mark.parametrize("on_loss", ["hold", "blackout", "red"])
def test_a_console_takes_over_on_its_first_frame_and_the_file_returns_on_loss(show, protocol, packet, loss, on_loss):
    rig = show(one_chain(protocol, on_loss=on_loss), {"a.fseq": counting(100)}, idle="A")
    rig.wait(0.51)
    rig.send(packet(1), wait=0.012)
    assert rig.firsts() == [*range(1, 22), 200]
    for number in range(2, 200):
        rig.send(packet(number), wait=0.025)
    rig.wait(loss - 0.1)
    assert rig.firsts()[21:] == [200]
    rig.wait(0.5)
    assert len(rig.firsts()) > 30 and all(1 <= level <= 100 for level in rig.firsts()[22:])


def test_each_segment_plays_until_its_own_sender_is_live_at_a_real_rigs_size(show):
    levels = ramp(48 * 1020)
    rig = show(one_chain(pixels=340, repeat=48, brightness=1), {"a.fseq": raw_fseq([levels] * 2)}, idle="a.fseq")
    for number in range(1, 40):
        rig.send(sacn(3, b"\1" * 510, number), sacn(4, b"\2" * 510, number), wait=0.025)
    assert rig.shown() == levels[:1020] + b"\1" * 510 + b"\2" * 510 + levels[2040:]
    assert rig.findings.keys() == set()
    rig.send(*(sacn(u, b"", n, options=TERMINATED) for n in (40, 41, 42) for u in (3, 4)), wait=0.2)
    assert rig.shown() == levels


def test_correction_power_and_trace_apply_and_universes_lie_where_the_patch_says(show):
    starts = [{"protocol": "artnet", "universe": 7, "channel": 301}]
    runs = [{"pixels": 1, "source": {"protocol": "artnet", "universe": u, "channel": 4}} for u in (7, 9)]
    patch = one_chain(segments=runs, order="GRB", top={"show_starts": starts})
    rig = show(patch, {"a.fseq": raw_fseq([levels := ramp(900)])}, idle="a")
    rig.wait(0.1)
    assert list(rig.shown()) == [levels[at] for at in (304, 303, 305, 814, 813, 815)]
    red = trace(rig.engine, "strip", 2)["channels"][0]
    assert (red["file_channel"], red["level"], red["sender"]["name"]) == (814, levels[813], "a.fseq, frame 1")
    rig = show(one_chain("ddp", 100, max_amps=1), {"b.fseq": raw_fseq([b"\xff" * 300])}, idle="b")
    rig.wait(0.1)
    assert 0.95 < sum(rig.shown()) / 255 * 0.0165 <= 1


def test_a_slow_file_is_interpolated_and_a_live_dimmer_dims_it(show):
    frames = [bytes([level]) * 3 for level in (0, 100, 200, 200)]
    patch = one_chain("ddp", interpolate=True, dimmer={"protocol": "sacn", "universe": 1})
    rig = show(patch, {"a.fseq": raw_fseq(frames, step=200)}, idle="a")
    rig.wait(0.7)
    assert rig.firsts() == sorted(rig.firsts()) and len(rig.firsts()) > 50 and rig.firsts()[-1] == 200
    rig.send(sacn(1, b"\x80"), wait=0.07)
    assert rig.firsts()[-1] == 100


GOOD = (SAMPLES / "v2-zstd.fseq").read_bytes()


@pytest.mark.parametrize(
    ("content", "words", "seconds"),
    [
        (None, "is not in", 0),
        (b"", "not an FSEQ", 0),
        (b"ESEQ" + GOOD[4:], "an effect", 0),
        (GOOD[:25], "in its header", 0),
        (GOOD[:7] + b"\3" + GOOD[8:], "version 3", 0),
        (GOOD[:18] + b"\0" + GOOD[19:], "0 ms", 0),
        (GOOD[:10] + b"\xff" * 4 + GOOD[14:], "absurdly large", 0),
        (GOOD[:14] + b"\xff" * 4 + GOOD[18:], "absurdly large", 0),
        (GOOD[:20] + b"\7" + GOOD[21:], "compression", 0),
        (GOOD[:-40], "cut off at frame 276 of 400", 6.9),
        (GOOD[:110] + bytes(60) + GOOD[170:], "damaged at frame 0", 0),
        (counting(9)[:-4], "cut off at frame 7 of 9", 0.175),
        ((SAMPLES / "v2-sparse-none.fseq").read_bytes(), "channels 31-450, and the patch reads 1-3", 0),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_and_the_playlist_goes_on(show, content, words, seconds):
    files = {"a.fseq": counting(4, first=101), "c.fseq": counting(4, first=201)}
    rig = show(one_chain("ddp"), files | ({} if content is None else {"b.fseq": content}), playlist=["a", "b", "c"])
    rig.wait(seconds + 0.21)
    assert rig.firsts()[:4] == [101, 102, 103, 104] and rig.firsts()[-5:] == [201, 202, 203, 204, 101]
    rig.wait(1)
    assert words in rig.findings["bad_sequence"].message


def test_a_file_that_is_missing_plays_once_it_is_there(show, tmp_path):
    rig = show(one_chain("ddp"), idle="late.fseq")
    rig.wait(3)
    assert "bad_sequence" in rig.findings
    (tmp_path / "Late.FSEQ").write_bytes(counting(9))
    rig.wait(20)
    assert set(rig.firsts()) >= set(range(1, 10)) and rig.findings == {}


@pytest.mark.parametrize(("keys", "by_day"), [({"idle": "a"}, 0), ({"playlist": "a", "idle": "b"}, 9)])
def test_the_hours_may_cross_midnight_and_no_old_look_comes_back_after_them(show, keys, by_day):
    files = {"a.fseq": counting(1, first=5), "b.fseq": counting(1, first=9)}
    rig, looks = show(one_chain("ddp"), files, on_at="17:30", off_at="1:00", **keys), []
    rig.send(ddp(0, b"abc"), wait=3)
    for rig.time_of_day in ("17:30", "00:59", "01:00", "17:29", "23:00"):
        rig.wait(1.1)
        looks.append(rig.shown()[0])
    assert looks == [5, 5, by_day, by_day, 5]


def test_a_request_outranks_the_idle_file_which_a_stop_holds_back_too(show):
    rig = show(one_chain("ddp"), {"a.fseq": counting(1, first=5), "b.fseq": counting(3, first=20)}, idle="a")
    for act in (lambda _: rig.player.play(["b"], False), rig.player.stop, rig.player.resume):
        rig.wait(2)
        act(rig.now)
    rig.wait(2)
    rig.player.show_colour((7, 8, 9), rig.now)
    rig.wait(2)
    assert rig.firsts() == [5, 20, 21, 22, 5, 0, 5, 7] and rig.shown() == b"\7\10\11"


def test_it_plays_on_through_reloads_without_a_black_frame(show):
    rig = show(one_chain("ddp", 1), {"a.fseq": counting(200, size=30)}, idle="a")
    for patch in (one_chain("ddp", 1, on_loss="fade"), one_chain("sacn", 10)):
        rig.wait(1.01)
        rig.load(patch)
    rig.wait(1.01)
    assert sorted(set(rig.firsts())) == list(range(1, 123)) and rig.shown() == bytes([122]) * 30


def test_the_idle_file_stands_in_for_a_playlist_with_no_good_file(show, tmp_path):
    rig = show(one_chain("ddp"), {"i.fseq": counting(3)}, playlist=["late"], idle="i")
    rig.wait(2)
    assert rig.firsts()[:7] == [1, 2, 3, 1, 2, 3, 1] and "bad_sequence" in rig.findings
    (tmp_path / "late.fseq").write_bytes(counting(1, first=50))
    rig.wait(12)
    assert rig.firsts()[-1] == 50 and rig.findings == {}


def test_a_file_that_is_replaced_or_deleted_is_followed_at_once(show, tmp_path):
    rig = show(one_chain("ddp"), {"a.fseq": raw_fseq([b"old"] * 4000)}, idle="a")
    for change in (lambda path: path.write_bytes(raw_fseq([b"new"] * 9)), lambda path: path.unlink()):
        rig.wait(1)
        change(tmp_path / "a.fseq")
        rig.player.follow_file("a.fseq", rig.now)
    rig.wait(0.1)
    assert rig.looks() == [b"old", b"new", bytes(3)]


def test_without_the_player_a_senders_old_look_does_not_come_back(show):
    rig = show(one_chain("ddp"), {"a.fseq": counting(1)}, idle="a")
    rig.send(ddp(0, b"abc"), wait=4)
    Simulation.load(rig, one_chain("ddp"))
    Simulation.wait(rig, 1)
    assert rig.looks() == [b"abc", b"\1\1\1", bytes(3)]


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"idle": "shows/a"}, "folder in it"), ({"on_at": "5pm", "off_at": "1:00"}, "24-hour"),
     ({"on_at": "17:00"}, "give both"), ({"on_at": "0:00", "off_at": "24:00"}, "all day"), ({"on": "17:00"}, "on_at")],
)  # fmt: skip
def test_slips_in_the_players_keys_are_named(keys, words):
    with pytest.raises(PatchError, match=words):
        Simulation(one_chain(top={"player": keys}))
