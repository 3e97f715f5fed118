"""What each parser is fed through, and the inputs that fuzzing starts from. Only the documented error may escape."""

import contextlib
import io
import itertools
import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from bridge.convert.xlights import ShowError, exporter, files, upload
from bridge.convert.xlights.importer import import_controller
from bridge.convert.xlights.show import Show
from bridge.convert.xlights.upload_changes import changes
from bridge.convert.xlights.upload_patch import propose
from bridge.engine.loop import Engine
from bridge.engine.plan import load_plan, plan_from_text
from bridge.engine.reload import prepare
from bridge.inputs.datagram import Origin
from bridge.patch import PatchError
from bridge.patch.show import UsedChannels
from bridge.player import fseq
from bridge.protocols import fpp
from bridge.text import decode
from bridge.verify import drawing
from bridge.verify.captures.base import CaptureError
from bridge.verify.from_capture import measure_capture
from bridge.wire import node_protocol
from tests.support import analyser, packets
from tests.support.simulation import Simulation, as_text, one_chain

TOP = Path(__file__).parent.parent
_WIRED = plan_from_text(as_text(one_chain())).outputs["out"]
CONFIGS = sorted((TOP / "configs").glob("*.yaml"))
_CHANNELS = UsedChannels(plan_from_text(json.dumps(one_chain("ddp", 150))).patch)
BETWEEN = b"\xfe\xfe"  # separates the packets, or files, of one input


class Target(NamedTuple):
    run: Callable[[bytes], None]
    seeds: Callable[[], list[bytes]]


def _protocol(protocol: str, *examples: bytes) -> Target:
    """Through the parser and on to the pixels. Each packet follows a byte that picks its sender and a pause."""
    patch = json.dumps(one_chain(protocol, pixels=400, on_loss="blackout"))

    def run(data: bytes) -> None:
        rig = Simulation(patch)
        for piece in filter(None, data.split(BETWEEN)[:12]):
            copies, waited = (9, 0.2) if piece[0] >= 240 else (1, 0)  # the last picks make a stale backlog
            rig.read(protocol, [(piece[1:], Origin(f"10.0.0.{piece[0] % 8}", 50000), rig.now - waited)] * copies)
            rig.leap((0, 0.002, 0.02, 1.1, 3)[piece[0] // 8 % 5])
        assert all(len(write.data) == 1200 for write in rig.writes["out"])

    steady = [packet for n in range(1, 4) for packet in packets.frame(protocol, bytes([n]) * 1200, n)]
    return Target(run, lambda: [BETWEEN.join(b"\x18" + packet for packet in run) for run in (examples * 2, steady)])


def _node_replies(data: bytes) -> None:
    parser = node_protocol.ReplyParser()
    with_good_crc = node_protocol.packet(*data[:2].ljust(2, b"\0"), data[2:200])
    for piece in (data[: len(data) // 2], data[len(data) // 2 :], with_good_crc):
        list(parser.feed(piece))


def _patch(data: bytes) -> None:
    with contextlib.suppress(PatchError, UnicodeDecodeError):
        plan = plan_from_text(decode(data))
        if sum(chain.pixels for chain in plan.patch.chains) < 5000:
            prepare(Engine(), plan, 0)


def _xlights(data: bytes) -> None:
    networks, _, layout = data.partition(BETWEEN)
    with contextlib.suppress(ShowError):
        show = Show(files.parse(networks, "networks", "Networks"), files.parse(layout, "layout", "xrgb"))
        for controller in show.controllers:
            with contextlib.suppress(ShowError):
                import_controller(show, controller)


def _upload(data: bytes) -> None:
    text = CONFIGS[0].read_text()
    with contextlib.suppress(ShowError):
        plan, sent = plan_from_text(text), upload.read(upload.Upload, data)
        if sent.outputs:
            list(changes(plan, propose(plan, text, sent).plan))


def _fseq(data: bytes) -> None:
    """The length of a frame is the file's word, so the large ones that it may claim are left out."""
    with contextlib.suppress(fseq.FseqError):
        header = fseq.read_header(file := io.BytesIO(data))
        spread = _CHANNELS.spreader(header.ranges)
        for wanted in (0, header.frames // 2) if header.frame_size < 1 << 20 else ():
            for _, frame in itertools.islice(fseq.frames(file, header, wanted), 50):
                assert len(spread(frame)) == _CHANNELS.size


def _multisync(data: bytes) -> None:
    fpp.parse(data)
    if sync := fpp.parse_sync(data):
        assert 0 <= sync.seconds < 86_400


def _capture(data: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(CaptureError):
        (path := Path(folder, "capture")).write_bytes(data)
        result = measure_capture(_WIRED, _WIRED.chains[0], path, None, None)
        json.dumps(result.as_json(), allow_nan=False)
        drawing.svg(result)


def _captures() -> list[bytes]:
    samples = analyser.sample(analyser.frames(bytes(range(3)), 2, reset=20_000), 8)
    return [analyser.session(samples, 8), *(write(samples, 8).encode() for write in analyser.TEXT_FORMATS.values())]


def _uploads() -> list[bytes]:
    string = {
        "description": "a",
        "startChannel": 3,
        "pixelCount": 4,
        "colorOrder": "GRBW",
        "groupCount": 2,
        "zigZag": 2,
    }
    outputs = {"channelOutputs": [{"outputs": [{"portNumber": n, "virtualStrings": [string] * 2} for n in (0, 9)]}]}
    universes = [{"id": 7, "universeCount": 2, "channelCount": 5, "startChannel": 2, "type": 1}]
    inputs = {"channelInputs": [{"universes": universes}]}
    return [json.dumps({"inputs": each, "outputs": outputs}).encode() for each in (None, inputs)]


def _shows() -> list[bytes]:
    shows = [list(exporter.export(load_plan(path).patch, "host")[0].values()) for path in CONFIGS]
    old_network = '<network NetworkType="E131" ComPort="a" BaudRate="1" NumUniverses="2" MaxChannels="9"/>'
    starts = {"Custom": "#a:1:1", "Arches": ">Custom:1", "Cube": "@Arches:2", "Tree": "1:4"}
    models = "".join(
        f'<model name="{kind}" DisplayAs="{kind}" parm1="2" parm2="2" CustomModel="1,2" CustomStrings="2" '
        f'Advanced="1" StartChannel="{start}" ControllerConnection="ws2811:1"/>'
        for kind, start in starts.items()
    )
    shows.append([f"<Networks>{old_network}</Networks>", f"<xrgb><models>{models}</models></xrgb>"])
    return [BETWEEN.join(map(str.encode, texts)) for texts in shows]


TARGETS = {
    "artnet": _protocol("artnet", packets.art_dmx(1, b"abc", 1), packets.ART_SYNC, packets.art_poll((1, 2))),
    "sacn": _protocol(
        "sacn", packets.sacn(1, b"abc", 1, sync=7), packets.sacn_sync(7), packets.sacn(1, b"abc", 2, start_code=0xDD),
        packets.sacn_draft(2, b"abc"), packets.sacn(1, b"", 3, options=packets.TERMINATED),
    ),
    "ddp": _protocol("ddp", packets.ddp(0, b"abc", push=False, timecode=True), packets.XLIGHTS_PUSH),
    "node_replies": Target(_node_replies, lambda: [b"\x81\1" + bytes(20), b"\x82\1" + bytes(21)]),
    "patch": Target(_patch, lambda: [path.read_bytes() for path in CONFIGS]),
    "xlights": Target(_xlights, _shows),
    "fseq": Target(_fseq, lambda: [path.read_bytes()[:4096] for path in (TOP / "tests/player/fseq").glob("*.fseq")]),
    "multisync": Target(_multisync, lambda: [packets.multisync(2, "a.fseq", 3, 0.075), fpp.question()]),
    "capture": Target(_capture, _captures),
    "upload": Target(_upload, _uploads),
}  # fmt: skip
