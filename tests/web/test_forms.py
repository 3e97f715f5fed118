"""The routes behind the forms, the mends, the master, the channel view and the history."""

import difflib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.diagnosis import channels
from bridge.engine.loop import Master
from bridge.engine.plan import plan_from_text
from bridge.inputs.datagram import Origin
from bridge.patch.changes import Change, changed, repaired
from bridge.patch.editing import EditError, read
from bridge.patch.outline import Outline
from tests.support.live import wait_for
from tests.support.packets import art_dmx, ddp, frame, ramp, sacn
from tests.support.simulation import Simulation, as_text, one_chain

CONFIGS = sorted((Path(__file__).parents[2] / "configs").glob("*.yaml"))
ANCHORED = """\
x-look: &look {gamma: 2, chip: ws2811}
outputs:
  a: {backend: virtual}  # left
  b: {backend: virtual}
chains:
  # The first.
  - name: one
    <<: *look
    output: a
    pixels: &length 50  # counted
    source: &desk {protocol: sacn, universe: 1}
  # The second.
  - {name: two, output: b, pixels: *length, source: *desk}
  - {name: three, output: a, pixels: 5, repeat: 3, source: {protocol: ddp}}  # many
"""


def entries_of(data):
    yield from (("outputs", name) for name in data["outputs"])
    yield from (("supplies", name) for name in data.get("supplies") or ())
    for number, chain in enumerate(data["chains"]):
        yield "chains", number
        yield from (("chains", number, "segments", at) for at in range(len(chain.get("segments", ()))))


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.name)
@settings(max_examples=30)
@given(data=st.data())
def test_a_form_edit_leaves_every_other_line_unchanged(path, data):
    text = path.read_text()
    place = data.draw(st.sampled_from(list(entries_of(before := read(text)))))
    for part in place:
        before = before[part]
    key, value = data.draw(st.sampled_from([*before, "added"])), data.draw(st.sampled_from(["7", "a b", ["1", "2"]]))
    removes = data.draw(st.booleans()) and key in before and len(before) > 1
    wanted = {k: v for k, v in (before | {key: value}).items() if k != key or not removes}
    after = changed(text, [Change(place, wanted)])  # a form sends its whole entry
    parent, at = Outline(text).find(place)
    own = next((e for e in parent.entries[at].value.entries or () if e.key == key), None)
    span = (own.start, own.value.end) if own else (parent.entries[at].start, parent.entries[at].value.end)
    first, last = (text.count("\n", 0, edge) for edge in span)
    old, new = text.split("\n"), after.split("\n")
    if own and "&" in text[slice(*span)]:  # an anchor that goes is written out where it was used
        return
    assert new[:first] == old[:first] and new[len(new) - len(old[last + 1 :]) :] == old[last + 1 :]
    result = read(after)
    for part in place:
        result = result[part]
    assert result == wanted


def lines(*changes, text=ANCHORED):
    return [line for line in difflib.ndiff(text.split("\n"), changed(text, changes).split("\n")) if line[0] == "+"]


def test_anchors_survive_and_carry_a_change_along():
    assert lines(Change(("chains", 0, "pixels"), "60")) == ["+     pixels: &length 60  # counted"]
    assert lines(Change(("chains", 0, "gamma"), "3")) == ["+     gamma: 3"]
    assert lines(Change(("chains", 1, "source", "universe"), "2")) == [
        "+   - {name: two, output: b, pixels: *length, source: {<<: *desk, universe: 2}}"
    ]
    without_first = read(changed(ANCHORED, [Change(("chains", 0), action="remove")]))
    assert without_first["chains"] == read(ANCHORED)["chains"][1:]


def test_a_mend_changes_an_anchor_and_leaves_its_followers_following():
    text = ANCHORED.replace("- name: one", "- &one\n    name: one") + "  - {<<: *one, name: four}\n"
    changes = [Change(("chains", number, "source", "universe"), 2) for number in (0, 1, 3)]
    assert repaired(text, changes) == text.replace("universe: 1", "universe: 2")


def test_the_key_after_a_dash_can_go():
    text = ANCHORED.replace("- name: one\n    <<: *look", "- <<: *look\n    name: one")
    after = lines(Change(("chains", 0, "gamma"), action="remove"), text=text)
    assert after == ["+   -", "+     chip: ws2811"]


def test_entries_move_with_their_comments_and_a_new_name_is_followed():
    moved = changed(ANCHORED, [Change(("chains", 2), action="raise"), Change(("outputs", "b"), action="raise")])
    old = ANCHORED.split("\n")
    assert moved.split("\n") == [*old[:2], old[3], old[2], *old[4:11], old[13], *old[11:13], ""]
    renamed = plan_from_text(changed(ANCHORED, [Change(("outputs", "a"), "off", "rename")])).patch
    assert [chain.output for chain in renamed.chains] == ["off", "b", "off", "off", "off"]
    for change, words in [
        (Change(("chains", 1), action="raise"), "anchor"),
        (Change(("outputs", "a"), "b", "rename"), "taken"),
        (Change(("outputs", "a"), {}, "add"), "taken"),
        (Change(("outputs", "a"), action="remove"), "in use by the chain 'one' and 1 more"),
        (Change(("chains", 9, "pixels"), "1"), "no such place"),
    ]:
        with pytest.raises(EditError, match=words):
            changed(ANCHORED, [change])


def test_an_edit_tells_what_follows_is_guarded_and_can_be_undone(start_bridge):
    bridge, token = start_bridge(one_chain()), {"Authorization": "Bearer open-sesame"}
    ports = f"inputs: {{sacn: {{bind: 127.0.0.1, port: {bridge.ports['sacn']}}}, "
    ports += f"ddp: {{bind: 127.0.0.1, port: {bridge.ports['ddp']}}}}}\n"
    bridge.reload(text := f"{ANCHORED}{ports}web: {{port: {bridge.web_port}, token: open-sesame}}\n")
    posts = ("edit", "undo", "master", "setup", "survey")
    for method, route in [("GET", "form"), *(("POST", route) for route in posts)]:
        assert bridge.request(method, f"/api/{route}", {})[0] == 401
        assert bridge.request(method, f"/api/{route}", {}, Origin="http://evil.example", **token)[0] == 403
    form = bridge.request("GET", "/api/form", **token)[1]
    assert "sesame" not in str(form) + str(bridge.status()) and form["made"][2] == ["three-1", "three-2", "three-3"]

    def edit(place, value, **more):
        asked = {"revision": form["revision"], "changes": [{"place": place, "value": value}], **more}
        return bridge.request("POST", "/api/edit", asked, **token)

    results = edit(["chains", 0, "pixels"], "1024")[1]["chains"]
    assert [(c["name"], c["max_fps"], c["amps"]) for c in results] == [("one", 32.3, 50.69), ("two", 32.3, 62.46)]
    status, refusal = edit(["chains", 2, "source", "channel"], "x", save=True)
    assert (status, refusal["problems"][0]["place"]) == (422, ["chains", 2, "source", "channel"])
    assert edit(["web", "token"], "another-one", save=True)[0] == 422 and bridge.path.read_text() == text
    saved = edit(["chains", 0, "pixels"], "60", save=True)[1]
    assert bridge.path.read_text() == text.replace("length 50", "length 60")
    assert edit(["chains", 0, "pixels"], "70", save=True)[0] == 409
    assert bridge.request("POST", "/api/undo", saved, **token)[0] == 200 and bridge.path.read_text() == text
    wait_for(lambda: bridge.status()["chains"][0]["pixels"] == 50)
    form["revision"] = bridge.status()["patch"]["revision"]
    bridge.write(text + "# typed meanwhile\n")
    assert edit(["chains", 0, "pixels"], "70", save=True)[0] == 409
    bridge.reload("\ufeff" + text + "# typed meanwhile\n")
    form = bridge.request("GET", "/api/form", **token)[1]
    assert "would be lost" in bridge.request("POST", "/api/undo", {"revision": form["revision"]}, **token)[1]["error"]
    assert edit(["chains", 0, "pixels"], "70", save=True)[0] == 200
    assert bridge.path.read_text() == "\ufeff" + text.replace("length 50", "length 70") + "# typed meanwhile\n"


def rig_of(protocol, **first):
    """48 chains of 340 pixels: half are written out, and half are copies."""

    def source(number):
        place = {"channel": 1 + 1020 * number} if protocol == "ddp" else {"universe": 1 + 2 * number}
        return {"protocol": protocol, **{key: value + first.get(key, 0) for key, value in place.items()}}

    chain = {"output": "out", "chip": "ws2811", "pixels": 340}
    chains = [chain | {"name": f"c{n}", "source": [source(n)] if n == 3 else source(n)} for n in range(25)]
    chains[-1]["repeat"] = 24
    return {"outputs": {"out": {"backend": "virtual"}}, "chains": chains}


@pytest.mark.parametrize(
    ("patch", "protocol", "how", "kind"),
    [
        (rig_of("artnet"), "artnet", {"first": 0}, "off_by_one"),
        (rig_of("sacn"), "sacn", {"first": 2}, "off_by_one"),
        (rig_of("sacn"), "sacn", {"first": 201}, "unpatched_universe"),
        (rig_of("sacn"), "artnet", {"first": 0}, "unpatched_protocol"),
        (rig_of("sacn"), "ddp", {}, "unpatched_protocol"),
        (rig_of("ddp"), "sacn", {"first": 5}, "unpatched_protocol"),
        (rig_of("ddp", channel=9000), "ddp", {}, "ddp_offset"),
        (one_chain(pixels=340, repeat=48), "sacn", {"size": 512}, "universe_size"),
    ],
)
def test_one_mend_puts_every_chain_right(patch, protocol, how, kind):
    rig, levels = Simulation(patch), ramp(48 * 1020)

    def play(frames):
        for number in frames:
            rig.send(*frame(protocol, levels, number, **how), wait=0.25)

    play(range(1, 22))
    rig.load(repaired(as_text(patch), rig.findings[kind].mend.changes))
    play(range(22, 46))
    assert rig.shown() == levels and rig.findings == {}


def test_the_master_is_rounded_with_the_rest_and_outlasts_a_reload_and_blackout_hides_all():
    patch = one_chain("ddp", 1, brightness=0.5)
    patch["chains"].append(patch["chains"][0] | {"name": "limited", "max_amps": 9})
    rig = Simulation(patch)
    rig.send(ddp(0, [5, 100, 255]), wait=0.1)
    rig.engine.set_master(Master(0.5), rig.now)
    rig.wait(0.2)
    assert list(rig.shown()) == [1, 25, 64] * 2
    rig.engine.set_master(Master(0.5, blackout=True), rig.now)
    patch["chains"][0]["on_loss"] = "red"
    rig.load(patch)
    rig.wait(4)
    assert rig.looks()[-1] == bytes(6)
    rig.engine.set_master(Master(), rig.now)
    rig.wait(0.2)
    assert list(rig.shown()) == [128, 0, 0, 3, 50, 128]


@pytest.mark.parametrize("universe", [1, 9])
def test_each_channel_is_shown_with_its_owner_patched_or_not(start_bridge, universe):
    bridge, numbers = start_bridge(one_chain()), iter(range(10**6))

    def view():
        bridge.send("sacn", sacn(universe, [9, 0, 3], n := next(numbers), name="desk"))
        bridge.send(
            "sacn", sacn(universe, [1, 7], n, cid=2, name="tablet"), sacn(universe, [255], n, cid=3, priority=1)
        )
        found = bridge.request("GET", f"/api/channels?protocol=sacn&universe={universe}")[1]
        return found["levels"][:4] == [9, 7, 3, None] and found

    found = wait_for(view)
    assert [found["senders"][owner].split()[0] for owner in found["owners"][:3]] == ["desk", "tablet", "desk"]
    assert found["readers"] == [{"chain": "strip", "first": 1, "last": 3}] * (universe == 1)
    assert bridge.request("GET", "/api/channels?protocol=sacn&universe=-1")[0] == 404


def test_a_tap_pieces_ddp_together_survives_junk_and_goes_when_nobody_looks():
    rig, taps, levels = Simulation(one_chain()), channels.Taps(), ramp(3000)
    for protocol, packets in (("ddp", frame("ddp", levels)), ("artnet", [art_dmx(2, b"ab"), art_dmx(2, b"x")[:17]])):
        channels.view(rig.engine, taps, protocol, 2, rig.now)
        taps.listen(protocol, [(packet, Origin("10.0.0.1", 50000), rig.now) for packet in packets])
    assert bytes(channels.view(rig.engine, taps, "ddp", 2, rig.now)["levels"]) == levels[1024:1536]
    assert channels.view(rig.engine, taps, "artnet", 2, rig.now)["levels"][:3] == [97, 98, None]
    taps.age(rig.now + 4)
    assert not taps


def test_a_glitch_a_minute_ago_is_in_the_history_which_is_bounded():
    rig = Simulation(one_chain(pixels=340))
    for number in range(4000):
        packets = frame("sacn", b"\xff" * 1020, number)
        rig.send(*packets[: 1 if number in (3400, 3402) else 2], wait=0.1)
    samples = rig.diagnosis.history.samples
    assert len(samples) == 300 and sum(sample.lost for sample in samples) == 2
    assert all(55 < rig.now - sample.at < 61 for sample in samples if sample.lost)
    assert (samples[-1].fps, samples[-1].amps) == (pytest.approx(10), pytest.approx(1020 * 0.0165))
