"""xLights' own requests, replayed into a running bridge."""

import contextlib
import http.client
import json
import socket
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from bridge.cli import main
from bridge.convert.xlights import ShowError
from bridge.convert.xlights.upload import Upload
from bridge.convert.xlights.upload_changes import changes
from bridge.convert.xlights.upload_patch import propose
from bridge.engine.plan import plan_from_text
from tests.support.live import PATIENCE, DdpSink, free_port, wait_for
from tests.support.packets import ddp, frame, ramp
from tests.support.sequences import Show, raw_fseq
from tests.support.simulation import Simulation, as_text, one_chain

CASES = Path(__file__).parents[1] / "convert/uploads"
STRINGS, INPUTS = "/api/channel/output/co-pixelStrings", "/api/channel/output/universeInputs"
SHOW = ramp(1830)  # the whole show's channels; the controller's start at 301

PATCH = """\
# The yard.
xlights: {{port: {port}, bind: 127.0.0.1, uploads: {uploads}}}
web: {{port: {bridge.web_port}, token: open-sesame}}
inputs: {inputs}
supplies: {{psu: {{max_amps: 90}}}}
outputs:
  out: {sink}  # the controller
chains:
  - name: roof  # port 1
    output: out
    chip: ws2811
    max_amps: 40
    pixels: 50  # a guess
    source: {{protocol: sacn, universe: 1}}
  # Further on:
  - {{name: door, output: out, chip: ws2814, supply: psu, pixels: 5, source: {{protocol: ddp}}}}
"""


def recorded(case):
    return [json.loads(line) for line in (CASES / case / "requests.jsonl").read_text().splitlines()]


def body_of(case, path):
    return next(request["body"] for request in recorded(case) if request["path"] == path and "body" in request)


class Xlights:
    def __init__(self, start_bridge, sink, uploads):
        self.bridge, self.port, self.sink = start_bridge(one_chain()), free_port(), sink
        inputs = {protocol: {"bind": "127.0.0.1", "port": port} for protocol, port in self.bridge.ports.items()}
        keys = {"inputs": json.dumps(inputs), "sink": json.dumps(sink.output), "uploads": uploads}
        self.text = PATCH.format(port=self.port, bridge=self.bridge, **keys)
        self.bridge.reload(self.text)
        self.bridge.wait_for_log("xLights can upload")

    def request(self, method, path, headers=(), body=None):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)) as connection:
            data = body if isinstance(body, bytes) else None if method == "GET" else json.dumps(body).encode()
            connection.request(method, path, data, {"Content-Type": "application/json", **dict(headers)})
            return connection.getresponse().status

    def replay(self, case):
        for request in recorded(case)[:-1]:
            is_setting = request["method"] == "GET" and (
                "/output/" in request["path"] or "configfile" in request["path"]
            )
            assert self.request(**request) == (404 if is_setting else 200), request["path"]
        assert self.request(**recorded(case)[-1]) in (200, 400)  # both chunked and counted


@pytest.fixture
def xlights(start_bridge):
    with DdpSink() as sink:
        yield lambda uploads: Xlights(start_bridge, sink, uploads)


def packets(case):
    if case == "sacn":
        return frame("sacn", SHOW[300:], first=7)
    return [ddp(300, SHOW[300:1740], push=False), ddp(1740, SHOW[1740:1800])]


def first_ports():
    """From the show's own description: A is zigzagged, reversed and GRB; B follows it; C is RGBW."""

    def node(first, width, number, brightness, gamma):
        return [
            int(255 * (level / 255) ** gamma * brightness + 0.5) for level in SHOW[first + width * number :][:width]
        ]

    lamps = [0, 0, 1, 1, 2, 4, 4, 3, 3, 2, 5, 5, 6, 6, 7, 9, 9, 8, 8, 7][::-1]
    a = [level for r, g, b in (node(300, 3, n, 0.35, 1.8) for n in lamps) for level in (g, r, b)]
    rest = [level for at, width in ((330, 3), (360, 4)) for n in range(10) for level in node(at, width, n, 0.45, 2.2)]
    return bytes(6) + bytes(a) + bytes(3) + bytes(rest)


def shown_by(text, case):
    rig = Simulation(text)
    rig.send(*packets(case), wait=0.2)
    return b"".join(rig.shown(output) for output in rig.engine.pipelines)


@pytest.mark.parametrize("case", ["ddp", "ddp-as-pi-hat", "sacn"])
def test_an_upload_lights_the_right_pixels_as_an_import_does_and_changes_nothing_else(xlights, case, tmp_path):
    made = xlights("apply")
    made.replay(case)
    protocol = case.partition("-")[0]
    made.sink.wait_for(first_ports(), doing=lambda: made.bridge.send(protocol, *packets(case)))
    text = made.bridge.path.read_text()
    assert made.bridge.path.with_name("patch.yaml.bak").read_text() == made.text
    before = made.text.split("\n")
    assert [line for line in before if line not in text.split("\n")] == [*before[-5:-3], before[-2]]
    chains = plan_from_text(text).patch.chains
    assert (chains[0].max_amps, chains[1].segments[0].supply, "# a guess" in text) == (40, "psu", True)
    assert [(chain.name, chain.output) for chain in chains[2:]] == [(f"port-{n}", "spare-ports") for n in (3, 4)]
    assert "port 4 is beyond the patch's 2 chains" in made.bridge.log
    imported = tmp_path / "imported.yaml"
    assert main(["import", "xlights", str(CASES / case), "--controller", "Yard", "-o", str(imported)]) == 0
    assert shown_by(text, case) == shown_by(imported.read_text(), case)
    assert shown_by(proposed(imported.read_text(), case=case).text, case) == shown_by(text, case)
    made.replay(case)
    assert made.bridge.path.read_text() == text and "changes nothing" in made.bridge.log


@pytest.mark.parametrize("case", ["ddp", "sacn"])
@pytest.mark.parametrize("how", ["import", "upload"])
def test_the_shows_own_file_then_plays_as_xlights_sends_it(tmp_path, case, how):
    main(["import", "xlights", str(CASES / case), "--controller", "Yard", "-o", str(file := tmp_path / "p.yaml")])
    text = file.read_text() if how == "import" else proposed(one_chain(), case=case).text
    (tmp_path / "show.fseq").write_bytes(raw_fseq([SHOW]))
    rig = Show(yaml.safe_load(text), tmp_path, idle="show")
    rig.wait(0.2)
    rig.player.close()
    assert b"".join(rig.shown(output) for output in rig.engine.pipelines) == shown_by(text, case)


def test_by_default_it_waits_for_the_token_and_only_what_was_reviewed_is_applied(xlights):
    made, token = xlights("ask"), {"Authorization": "Bearer open-sesame"}
    bridge = made.bridge
    made.replay("ddp")
    first = bridge.request("GET", "/api/upload")[1]
    assert "Port 1, the chain 'roof' (was 50 pixels from sACN universe 1" in first["changes"][0]
    assert "brightness 35%, gamma 1.8, in groups of 2, zigzag 5, reversed" in first["changes"][2]
    wait_for(lambda: "upload_waiting" in bridge.findings())
    assert {bridge.request(method, "/api/upload", first)[0] for method in ("POST", "DELETE")} == {401}
    made.replay("sacn")
    assert bridge.request("POST", "/api/upload", first, **token)[0] == 409
    assert bridge.path.read_text() == made.text and [*bridge.path.parent.glob("patch*")] == [bridge.path]
    second = bridge.request("GET", "/api/upload")[1]
    bridge.reload(made.text + "on_stop: hold\n")
    third = wait_for(lambda: (now := bridge.request("GET", "/api/upload")[1]) not in ({}, second) and now)
    assert bridge.request("POST", "/api/upload", third, **token)[0] == 200
    made.sink.wait_for(first_ports(), doing=lambda: bridge.send("sacn", *packets("sacn")))
    assert "on_stop: hold" in bridge.path.read_text() and bridge.request("GET", "/api/upload")[1] == {}


def test_universes_are_kept_across_a_restart(xlights):
    made = xlights("apply")
    made.replay("sacn")
    made.bridge.stop()
    again = type(made.bridge)(made.text, made.bridge.path.parent)
    try:
        again.wait_for_log("ready")
        assert made.request("POST", STRINGS, body=body_of("sacn", STRINGS)) == 200
        assert "universe: 7" in again.path.read_text()
    finally:
        again.stop()


def test_what_is_refused_changes_nothing_and_shows_on_the_page_and_in_the_log(xlights):
    made, good = xlights("apply"), body_of("ddp", STRINGS)
    universe = {"id": 1, "channelCount": 900, "startChannel": 1, "type": 1}
    for status, words, path, headers, body in [
        (403, "web browser", STRINGS, {"Origin": f"http://127.0.0.1:{made.port}"}, good),
        (415, "not JSON", STRINGS, {"Content-Type": "text/plain"}, good),
        (413, "limit of 1 MiB", STRINGS, {}, b" " * (2**20 + 9)),
        (422, "Invalid JSON", STRINGS, {}, b"[" * 9000),
        (422, "900 channels", INPUTS, {}, {"channelInputs": [{"universes": [universe]}]}),
        (422, "pixelCount", STRINGS, {}, ports([{"pixelCount": -1}])),
        (422, "100,000", STRINGS, {}, ports([{"pixelCount": 60_000}] * 2)),
        (422, "no model", STRINGS, {}, ports([])),
    ]:
        assert made.request("POST", path, headers, body) == status
        wait_for(lambda words=words: words in made.bridge.findings().get("upload_refused", {}).get("message", ""))
        made.bridge.wait_for_log(words)
    made.bridge.write(typed := made.text.replace("max_amps: 40", "max_amps: 400"))
    assert made.request("POST", STRINGS, body=good) == 422 and made.bridge.path.read_text() == typed
    made.bridge.reload(made.text.replace("xlights:", "#"))
    with pytest.raises(ConnectionRefusedError):
        wait_for(lambda: made.request("GET", "/") != 200)


def ports(*strings):
    """Each port's strings, of 10 pixels from channel 1 unless they say otherwise."""
    usual = {"description": "m", "startChannel": 0, "pixelCount": 10}
    outputs = [{"portNumber": n, "virtualStrings": [usual | s for s in port]} for n, port in enumerate(strings)]
    return {"channelOutputs": [{"outputs": outputs}]}


def proposed(patch, outputs=None, case="ddp"):
    upload = {"inputs": body_of(case, INPUTS), "outputs": outputs or body_of(case, STRINGS)}
    return propose(plan_from_text(as_text(patch)), as_text(patch), Upload.model_validate(upload))


def test_48_ports_land_on_repeats_and_anchors_and_the_copies_beyond_keep_their_channels():
    text = (
        "supplies: {s1: {max_amps: 9}, s2: {max_amps: 9}}\noutputs: {o: {backend: virtual}}\nchains:\n"
        "- &base {name: a, output: o, gamma: 2, brightness: 0.5, pixels: 9, source: {protocol: sacn, universe: 1}}\n"
        "- {<<: *base, name: 'b{n}', repeat: 2, supply: 's{n}', gpio: 100}\n"
        "- <<: *base\n  name: c  # many\n  repeat: 47\n- {<<: *base, name: last}\n"
    )
    strings = [[{"startChannel": 900 * n + 300 * m, "pixelCount": 100} for m in range(3)] for n in range(48)]
    old, new = plan_from_text(text).patch.chains, proposed(text, ports(*strings))
    chains = new.plan.patch.chains
    assert chains[48:] == old[48:] and "# many" in new.text and len(chains) == 51
    kept = [[(c.name, c.gpio, c.brightness, c.segments[0].supply) for c in each] for each in (old, chains)]
    assert kept[0] == kept[1]
    assert [(s.sources[0].channel, s.gamma) for c in chains[:48] for s in c.segments] == [
        (1 + 300 * n, (1, 1, 1)) for n in range(144)
    ]


def test_an_empty_port_goes_dark_only_if_its_channels_have_moved_and_gaps_keep_their_places():
    patch = one_chain("ddp", 10, repeat=3)
    new = proposed(patch, ports([{"startChannel": 30}], [], [], [], [{"description": "x\n<b>", "colorOrder": "W"}]))
    chains = new.plan.patch.chains
    assert [bool(chain.lit_segments) for chain in chains] == [True, False, True, False, True]
    assert (chains[4].name, chains[4].colours, chains[4].segments[0].name) == ("port-5", "W", "x\\n<b>")
    assert "Port 2, the chain 'strip-2' (was 10 pixels from DDP channels 31-60): dark" in changes(
        plan_from_text(as_text(patch)), new.plan
    )


def test_a_segments_budget_stays_on_its_pixels_or_the_upload_is_refused():
    def budgets(segments, *pixels):
        runs = [{"pixels": 10, "source": {"protocol": "ddp"}, **keys} for keys in segments]
        patch = one_chain(segments=runs, top={"supplies": {name: {"max_amps": 5} for name in "ab"}})
        (chain,) = proposed(patch, ports([{"pixelCount": n} for n in pixels])).plan.patch.chains
        return chain.max_amps, [(segment.max_amps, segment.supply) for segment in chain.segments]

    assert budgets([{"max_amps": 1}, {"max_amps": 2, "supply": "b"}], 10, 50) == (None, [(1, None), (2, "b")])
    assert budgets([{"max_amps": 1, "supply": "a"}], 4, 50) == (1, [(None, "a")] * 2)
    assert budgets([{"supply": "a"}, {"supply": "b"}], 4, 6, 10, 9) == (None, [(None, s) for s in "aabb"])
    for segments, pixels in [([{"max_amps": 1}, {}], (5, 5)), ([{"supply": "a"}, {"supply": "b"}], (15,))]:
        with pytest.raises(ShowError, match="do not line up"):
            budgets(segments, *pixels)
    for second in ({"max_amps": 1}, {"supply": "b"}):
        with pytest.raises(ShowError, match="would be lost"):
            budgets([{}, second], 10)


def test_an_upload_after_an_import_keeps_the_ports_and_replaces_the_brightness(tmp_path):
    main(["import", "xlights", str(CASES / "ddp"), "--controller", "Yard", "-o", str(file := tmp_path / "p.yaml")])
    text = file.read_text().replace("name: port-4", "name: port-6")
    new = proposed(text, ports([], [], [], [{"startChannel": 9000}], [], [{"startChannel": 6000, "brightness": 50}]))
    *_, sixth, fourth = new.plan.patch.chains
    assert (sixth.output, sixth.segments[0].sources[0].channel) == ("port-4", 6001)
    assert sixth.brightness * sixth.segments[0].brightness == 0.5
    assert (fourth.name, fourth.output, len(new.plan.patch.chains)) == ("port-4", "spare-ports", 5)


def test_universes_that_have_moved_wait_for_the_ports_and_the_copy_is_from_before_both(xlights):
    made = xlights("apply")
    made.replay("sacn")
    first = made.bridge.path.read_text()
    universes = [{"id": 40, "channelCount": 510, "startChannel": 9001, "type": 1}]
    assert made.request("POST", INPUTS, body={"channelInputs": [{"universes": universes}]}) == 200
    assert made.bridge.path.read_text() == first
    assert made.request("POST", STRINGS, body=ports([{"startChannel": 9000}])) == 200
    assert "universe: 40" in made.bridge.path.read_text()
    assert made.bridge.path.with_name("patch.yaml.bak").read_text() == made.text


@pytest.mark.parametrize(
    ("keys", "order", "expected"),
    [
        ({"chip": "sk6812-rgbw", "white": "extract"}, "GRB", [1, 0, 2, 1]),
        ({"chip": "ws2814a"}, "GRB", [0, 2, 1, 3]),
        ({"chip": "ws2814", "white": "none"}, "WBGR", [4, 3, 2, 1]),
        ({"order": "BGR"}, "GRBW", [2, 1, 3, 4]),
    ],
)
def test_the_chip_stays_and_the_whites_follow_the_nodes(keys, order, expected):
    rig = Simulation(proposed(one_chain(**keys), ports([{"pixelCount": 1, "colorOrder": order}])).text)
    rig.send(ddp(0, [1, 2, 3, 4]), wait=0.1)
    assert list(rig.shown()) == expected


@pytest.mark.parametrize("size", [1500, 2400])
def test_ddp_without_keep_channel_numbers_is_named(size):
    rig = Simulation(proposed(one_chain(top={"xlights": True})).text)
    for _ in range(200):
        rig.send(*frame("ddp", ramp(size)), wait=0.05)
    assert "turn Keep Channel Numbers on" in rig.findings["ddp_offset"].fix


def test_our_definition_has_all_that_the_one_tried_with_xlights_has(xlights):
    def facts(text):
        root = ElementTree.fromstring(text)
        return {
            (e.tag, *e.attrib.values(), "" if e.tag.startswith("Max") else (e.text or "").strip()) for e in root.iter()
        }

    with socket.create_connection(("127.0.0.1", xlights("ask").port)) as connection:
        connection.sendall(b"GET /pixelbridge.xcontroller HTTP/1.0\r\n\r\n")
        served = connection.makefile("rb").read().partition(b"\r\n\r\n")[2]
    assert facts(served) == facts((CASES / "pixelbridge.xcontroller").read_text())
