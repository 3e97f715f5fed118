from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.convert.xlights import ShowError, exporter, files
from bridge.convert.xlights.importer import BACKENDS, import_controller
from bridge.convert.xlights.ports import Notes, ports
from bridge.convert.xlights.show import Show
from bridge.engine.plan import plan_from_text
from bridge.mapping.layout import BLACK, channel_offsets, wire_order
from bridge.mapping.raw import RawFormat
from bridge.patch.show import ShowChannels
from tests.support.live import pixelbridge
from tests.support.simulation import as_text, one_chain

SHOWS = Path(__file__).parents[3] / "shared/xlights"
real_shows = pytest.mark.skipif(not SHOWS.exists(), reason="the real xLights shows are not beside the checkout")

NETWORKS = """<Networks>
  <Controller Name="first" Type="Serial"><network NetworkType="DMX" ComPort="COM1" MaxChannels="100"/></Controller>
  <Controller Name="porch" IP="10.0.0.5" Protocol="E131">
    <network NetworkType="E131" ComPort="10.0.0.5" BaudRate="7" MaxChannels="510"/>
    <network NetworkType="E131" ComPort="10.0.0.5" BaudRate="8" MaxChannels="510"/>
    <network NetworkType="E131" ComPort="10.0.0.5" BaudRate="20" MaxChannels="300"/>
  </Controller>
  <Controller Name="kept"><network NetworkType="DDP" MaxChannels="600" KeepChannelNumbers="1"/></Controller>
  <Controller Name="zero"><network NetworkType="DDP" MaxChannels="600"/></Controller>
</Networks>"""


def model(name="m", start="!porch:1", kind="Single Line", plug='Port="1"', rest='parm1="1" parm2="10"'):
    attributes = f'name="{name}" StartChannel="{start}" DisplayAs="{kind}" {rest}'
    return f'<model {attributes}><ControllerConnection Protocol="ws2811" {plug}/></model>'


def layout(*models):
    return f"<xrgb><models>{''.join(models)}</models></xrgb>"


def imported(*models, controller="porch", networks=NETWORKS, backend="virtual", whole=None):
    show = Show(
        files.parse(networks.encode(), "n", "Networks"), files.parse((whole or layout(*models)).encode(), "l", "xrgb")
    )
    result = import_controller(show, show.controllers_by_name[controller], backend)
    return plan_from_text(result.text).patch.chains, "\n".join(result.notes)


def channel_map(chain, far_end_reorders=False):
    """For each byte on the wire, the protocol, universe and channel that it shows; None if it is black."""
    found = []
    for segment in chain.segments:
        if not segment.sources:
            found += [None] * segment.pixels * chain.width
            continue
        source, columns = segment.sources[0], ["RGBWC".index(c) for c in wire_order(chain, segment, far_end_reorders)]
        offsets = channel_offsets(segment, source, RawFormat(chain))[:, columns].ravel().tolist()
        found += [None if offset == BLACK else (source.protocol, *source.address(offset)) for offset in offsets]
    return found


@pytest.mark.parametrize(
    ("start", "address"),
    [("104", (7, 4)), ("!porch:511", (8, 1)), ("#8:4", (8, 4)), ("#10.0.0.5:20:7", (20, 7)), ("2:107", (7, 7)),
     ("&gt;a:b:1", (7, 61)), ("&lt;a:b:4", (7, 64)), ("@a:b:4", (7, 34)), ("&gt;a:b:-2", (7, 58)),
     ("!porch:4 (104)", (7, 4))],
)  # fmt: skip
def test_every_start_channel_form(start, address):
    chains, _ = imported(model(start=start), model("a:b", "!porch:31", plug=""))
    assert channel_map(chains[0])[0] == ("sacn", *address)


@pytest.mark.parametrize(("controller", "channel"), [("kept", 1424), ("zero", 4)])
def test_keep_channel_numbers(controller, channel):
    chains, _ = imported(model(start=f"!{controller}:4"), controller=controller)
    assert channel_map(chains[0])[0] == ("ddp", 0, channel)


@pytest.mark.parametrize(
    ("kind", "rest", "pixels_a_port"),
    [
        ("Single Line", 'NumStrings="2" NodesPerString="7"', [7, 7]),
        ("Horiz Matrix", 'parm1="2" parm2="9" parm3="3"', [9, 9]),
        ("Tree 180", 'parm1="1" parm2="10" parm3="3"', [9]),
        ("Wreath", "", [50]),
        ("Custom", 'CustomModel="1,11,9,5,7,22" CustomStrings="3"', [2, 2, 18]),
        ("Arches", 'parm1="2" parm2="5" StringType="3 Channel RGB"', [10]),
        ("Candy Canes", 'parm1="2" parm2="5" StringType="3 Channel RGB"', [2]),
        ("Cube", 'parm1="3" parm2="3" parm3="3" Strings="2"', [13, 13]),
        ("Window Frame", 'SideNodes="5"', [10]),
        ("Poly Line", 'parm2="99" NumPoints="3" Seg1="4" Seg2="3" Seg3="50"', [7]),
        ("Poly Line", 'NumPoints="3" Seg1="2" Seg2="3" DropPattern="3,-4"', [17]),
        ("Poly Line", 'parm2="8" DropPattern="3,4"', [10]),
        ("MultiPoint", 'NumPoints="6" MultiStrings="2" MultiNode1="1" MultiNode2="3"', [2, 4]),
        ("Matrix", 'NumStrings="1" NodesPerString="12" StrandsPerString="3"', [12]),
        ("Arches", 'NumArches="3" NodesPerArch="5"', [15]),
        ("Arches", 'parm1="3" parm2="12" LayerSizes="6,6"', [12]),
        ("Candy Canes", 'parm1="2" parm2="6"', [12]),
        ("Spinner", 'NumStrings="2" NodesPerArm="4" ArmsPerString="3"', [12, 12]),
        ("Cube", 'CubeWidth="2" CubeHeight="3" CubeDepth="4"', [24]),
        ("Window Frame", 'TopNodes="4" SideNodes="5" BottomNodes="3"', [17]),
        ("Poly Line", 'parm2="20" PolyStrings="2" PolyNode1="1" PolyNode2="6"', [5, 15]),
        ("Custom", 'CustomModel=",3,;1,,9|2,,"', [9]),
        ("Custom", 'CustomModel="1" CustomModelCompressed="1,0,40;6,50,1"', [6]),
    ],
)
def test_node_counts(kind, rest, pixels_a_port):
    chains, notes = imported(model(kind=kind, rest=rest))
    assert ([chain.pixels for chain in chains], notes) == (pixels_a_port, "")
    # In wiring order as sent: no zigzag is applied again.
    assert [entry[2] for chain in chains for entry in channel_map(chain)] == list(range(1, 3 * sum(pixels_a_port) + 1))


@pytest.mark.parametrize("reverse", ["Reverse", "reverse"])
def test_nulls_grouping_reverse_and_colour_order(reverse):
    plug = f'Port="2" nullNodes="1" endNullNodes="1" groupCount="2" {reverse}="1" colorOrder="GRB"'
    (chain,), _ = imported(
        model("late", "!porch:7", plug='Port="2"', rest='parm2="1"'), model(plug=plug, rest='parm2="2"')
    )
    channels = [entry and entry[2] for entry in channel_map(chain)]
    assert channels == [None] * 3 + [5, 4, 6] * 2 + [2, 1, 3] * 2 + [None] * 3 + [7, 8, 9]


def first_channels(chains):
    return [[(segment.sources[0].channel, segment.pixels) for segment in chain.lit_segments] for chain in chains]


def test_strings_of_a_custom_model_may_start_in_any_order():
    rest = 'CustomModel="1,10" CustomStrings="3" NodeStart1="7" NodeStart2="1" NodeStart3="3"'
    chains, _ = imported(model(kind="Custom", rest=rest), model("next", "&gt;m:1", plug='Port="4"'))
    assert first_channels(chains) == [[(19, 4)], [(1, 2)], [(7, 4)], [(31, 10)]]


@pytest.mark.parametrize(
    ("controller", "first", "channels"),
    [("porch", 4, [104]), ("porch", 1024, [1124]), ("porch", 511, [611]), ("kept", 4, [1424]), ("zero", 4, [2024])],
)
def test_the_player_is_told_where_a_models_channels_lie_in_the_show(controller, first, channels):
    models = model(start=f"!{controller}:{first}"), model("more", f"!{controller}:100", plug='Port="2"')
    show = Show(files.parse(NETWORKS.encode(), "n", "Networks"), files.parse(layout(*models).encode(), "l", "xrgb"))
    patch = plan_from_text(import_controller(show, show.controllers_by_name[controller]).text).patch
    assert [ShowChannels(patch).of(span).start + 1 for span in patch.chains[0].segments[0].sources[0].spans] == channels


def test_a_string_may_start_from_its_own_model():
    chains, _ = imported(model(rest='parm1="2" parm2="5" Advanced="1" String1="!porch:4" String2="@m:31"'))
    assert first_channels(chains) == [[(4, 5)], [(34, 5)]]


def test_a_cascade_fills_a_remotes_four_ports_then_the_next_remotes():
    chains, _ = imported(model(plug='Port="3" SmartRemote="1" SRMaxCascade="2"', rest='parm1="7" parm2="1"'))
    assert [chain.name for chain in chains] == [f"port-{port}" for port in range(1, 6)]
    assert first_channels(chains) == [[(7, 1)], [(10, 1)], [(1, 1), (13, 1)], [(4, 1), (16, 1)], [(19, 1)]]


def test_a_ports_remotes_come_in_their_own_order():
    chains, _ = imported(
        model(plug='Port="1" SmartRemote="2"'), model("a", "!porch:31", plug='Port="1" SmartRemote="1"')
    )
    assert first_channels(chains) == [[(31, 10), (1, 10)]]


def test_five_channel_nodes_pass_through_with_their_whites_last():
    (chain,), notes = imported(model(plug='Port="1" colorOrder="GRB"', rest='parm2="2" StringType="RGBWW Nodes"'))
    assert ([entry[2] for entry in channel_map(chain)], notes) == ([2, 1, 3, 4, 5, 7, 6, 8, 9, 10], "")


def test_nodes_that_xlights_already_reorders_pass_straight_through():
    (chain,), _ = imported(model(rest='parm2="1" StringType="GRBW Nodes"'))
    assert [entry[2] for entry in channel_map(chain)] == [1, 2, 3, 4]


def test_a_reversed_model_across_a_gap_in_the_universes_keeps_its_order():
    (chain,), _ = imported(model(start="!porch:1018", plug='Port="1" reverse="1"', rest='parm2="3"'))
    assert channel_map(chain)[::3] == [("sacn", 20, 4), ("sacn", 20, 1), ("sacn", 8, 508)]


def test_an_old_file_with_networks_under_the_root():
    network = '<network NetworkType="ArtNet" ComPort="10.0.0.9" BaudRate="0" NumUniverses="3" MaxChannels="512"/>'
    old = '<model name="m" DisplayAs="Single Line" parm2="1" StartChannel="1024" ControllerConnection="ws2811:2"/>'
    (chain,), _ = imported(old, networks=f"<Networks>{network}</Networks>", controller="10.0.0.9")
    assert channel_map(chain) == [("artnet", 1, 512), ("artnet", 2, 1), ("artnet", 2, 2)]


def test_what_is_not_carried_over_is_named_model_by_model():
    lost = {
        "portless": model("portless", plug=""),
        "dangling": model("dangling", "&gt;nobody:1"),
        "alien": model("alien", kind="Hologram"),
        "super": model("super", rest='StringType="Superstring" SuperStringColour0="a" SuperStringColour1="b"'),
        "overlapping": model("overlapping", "!porch:28", rest='parm2="2"'),
        "shadow": model("shadow", "!porch:4", rest='parm2="1"'),
        "overhang": model("overhang", "!porch:1318", plug='Port="2"'),
        "remote": model("remote", "!porch:31", plug='Port="1" SmartRemote="1" ZigZag="5" Brightness="30"'),
    }
    chains, notes = imported(model("fine"), *lost.values())
    assert [name for name in ("fine", *lost) if f"model '{name}'" in notes] == list(lost)
    assert [(s.zigzag, s.brightness) for s in chains[0].segments] == [(0, 1), (5, 0.3)]


def test_a_name_cannot_break_out_of_the_patch():
    (chain,), _ = imported(model("a&#10;web: {bind: 0.0.0.0} # &quot;}", plug='Port="1" SmartRemote="1"'))
    assert chain.segments[0].name == 'a\\nweb: {bind: 0.0.0.0} # "}'


def test_thousands_of_models_may_each_follow_the_one_before():
    models = [model(f"m{n}", f"@m{n + 1}:1", plug="") for n in range(3000)]
    assert (
        imported(model(start="&gt;m0:1"), *models, model("m3000", plug=""))[0][0].segments[0].sources[0].channel == 31
    )


@pytest.mark.parametrize(
    ("whole", "words"),
    [
        (layout(model("a", "&gt;b:1"), model("b", "&gt;a:1")), "loop"),
        (layout(model("a", "@a:1")), "loop"),
        (layout(model())[:-9], "damaged"),
        ("<html/>", "not what xLights writes"),
        ('<!DOCTYPE x [<!ENTITY a "b">]><xrgb>&a;</xrgb>', "entities"),
        ("<xrgb>" + "<a>" * 100, "limit"),
        (layout(model(rest='parm2="2000000000"')), "over the limit"),
        (layout(model(rest='parm2="many"')), "not a whole number"),
        (layout(model(plug="")), "no pixel ports"),
    ],
    ids=lambda value: value[:20],
)
def test_a_broken_show_gets_a_clear_error(whole, words):
    with pytest.raises(ShowError, match=words):
        imported(whole=whole)


@pytest.mark.parametrize("backend", BACKENDS)
def test_every_backend_makes_a_valid_patch(backend):
    assert len(imported(model(rest='parm1="2" parm2="5"'), backend=backend)[0]) == 2


def test_the_command_lists_imports_and_never_overwrites_unasked(tmp_path):
    (tmp_path / "xLights_Networks.XML").write_bytes(NETWORKS.encode("utf-16"))
    (tmp_path / "xlights_rgbeffects.xml").write_bytes(layout(model("café")).encode("cp1252"))
    assert "porch       E131      101-1420" in pixelbridge("import", "xlights", tmp_path).stdout
    command = ["import", "xlights", tmp_path, "--controller", "Porch", "-o", tmp_path / "p.yaml"]
    assert pixelbridge(*command).returncode == 0 and "café" in (tmp_path / "p.yaml").read_text()
    (tmp_path / "p.yaml").write_text("mine")
    assert pixelbridge(*command).returncode == 2 and (tmp_path / "p.yaml").read_text() == "mine"
    assert pixelbridge(*command, "--force").returncode == 0
    with (tmp_path / "xlights_rgbeffects.xml").open("wb") as huge:
        huge.truncate(65 << 20)
    assert "limit of 64 MiB" in pixelbridge(*command).stderr


@st.composite
def patches(draw):
    protocol, size = draw(st.sampled_from(["sacn", "artnet", "ddp"])), draw(st.sampled_from([510, 512, 99]))
    chains = []
    for number in range(draw(st.integers(1, 3))):
        chip = draw(st.sampled_from(["ws2811", "ws2812b", "sk6812-rgbw"]))
        white = "W" * (chip == "sk6812-rgbw")
        shapes = [
            {"pixels": 1},
            {"pixels": 401},
            {"map": [3, None, 0]},
            {"matrix": {"width": 3, "height": 4, "serpentine": True}},
        ]
        segments = []
        for _ in range(draw(st.integers(1, 3))):
            source = {
                "protocol": protocol,
                "channel": draw(st.integers(1, size)),
                "order": draw(st.sampled_from(["RGB", "GBR"])) + white,
            }
            source |= {} if protocol == "ddp" else {"universe": draw(st.integers(1, 6)), "universe_size": size}
            options = {"reverse": draw(st.booleans()), "group": draw(st.integers(1, 2))}
            options |= draw(st.sampled_from([{}, {"order": "BRG" + white}]))
            segments += [{"skip": 2}] * draw(st.integers(0, 2)) + [
                {"source": source, **draw(st.sampled_from(shapes)), **options}
            ]
        chains.append(
            {
                "name": f"a<&:{number}",
                "output": "out",
                "chip": chip,
                "segments": segments + [{"skip": 1}] * draw(st.booleans()),
            }
        )
    return one_chain() | {"chains": chains}


@given(patches())
def test_an_export_imports_as_the_same_channel_map(data):
    patch = plan_from_text(as_text(data)).patch
    texts, notes = exporter.export(patch, "pi.local")
    again, import_notes = imported(
        networks=texts["xlights_networks.xml"], whole=texts["xlights_rgbeffects.xml"], controller="pixelbridge"
    )
    assert (notes, import_notes) == ([], "")
    for far_end_reorders in (False, True):
        assert [channel_map(c, far_end_reorders) for c in again] == [
            channel_map(c, far_end_reorders) for c in patch.chains
        ]


@given(patches())
def test_no_exported_model_is_one_that_xlights_renumbers(data):
    """It does so to each that names a controller and has a port."""
    texts, _ = exporter.export(plan_from_text(as_text(data)).patch, "pi.local")
    models = files.parse(texts["xlights_rgbeffects.xml"].encode(), "l", "xrgb").findall("models/model")
    assert {model.get("Controller") for model in models} == {None}


@real_shows
@pytest.mark.parametrize(("name", "count"), [("house", 4), ("wearables", 3)])
def test_every_real_controller_with_pixel_ports_imports(name, count):
    show = Show.load(SHOWS / name)
    patches = [import_controller(show, c).text for c in show.controllers if ports(show, c, Notes())]
    assert [plan_from_text(text).warnings for text in patches] == [()] * count


@real_shows
def test_the_west_driveway():
    show = Show.load(SHOWS / "house")
    chains = plan_from_text(import_controller(show, show.controllers_by_name["fpp-driveway-west"]).text).patch.chains
    reads = [entry for chain in chains for entry in channel_map(chain)]
    assert (len(chains), reads.count(None)) == (6, 2 * 3)
    assert sorted(entry[2] for entry in reads if entry) == list(range(5605, 5605 + 902 * 3))
