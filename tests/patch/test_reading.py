import codecs
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.engine.plan import load_plan, plan_from_text
from bridge.patch import PatchError
from tests.support.simulation import as_text, one_chain

PATCH = """\
version: 1
outputs:
  screen: {backend: virtual}
chains:
  - name: façade
    output: screen
    chip: ws2812b
    order: GRB
    pixels: 300
    source: {protocol: sacn, universe: 10}
"""


def chain(text):
    return plan_from_text(text).patch.chains[0]


def errors(patch):
    with pytest.raises(PatchError) as caught:
        plan_from_text(as_text(patch), "p.yaml")
    return str(caught.value).splitlines()


@pytest.mark.parametrize(
    "raw",
    [
        PATCH.encode("utf-8-sig"),
        PATCH.encode("utf-16"),
        codecs.BOM_UTF16_BE + PATCH.encode("utf-16-be"),
        PATCH.encode("utf-16-le"),
        PATCH.encode("utf-32"),
        PATCH.encode("cp1252"),
        PATCH.encode() + b"# 5 \xb0C",
        PATCH.replace("\n", "\r\n").encode(),
        PATCH.replace("\n", "\r").encode(),
        PATCH.replace("    ", "\xa0" * 4).encode(),
        f"---\n{PATCH}...\n".encode(),
    ],
    ids=lambda raw: raw[:12].hex(),
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, raw):
    (tmp_path / "p.yaml").write_bytes(raw)
    assert load_plan(tmp_path / "p.yaml").patch.chains == (chain(PATCH),)
    assert chain(PATCH).name == "façade"


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("sacn", "sACN"), ("sacn", "E1.31"), ("sacn", "e131"), ("ws2812b", "WS2812B"), ("GRB", "grb"),
        ("virtual", "Virtual"), ("pixels:", "Pixels:"), ("universe: 10", "universe: 010"),
        ("universe: 10", 'universe: "10"'), ("pixels: 300", "pixels:\t300"),
    ],
)  # fmt: skip
def test_words_read_as_people_spell_them(clean, typed):
    assert chain(PATCH.replace(clean, typed)) == chain(PATCH)


def test_protocols_under_inputs_may_be_spelt_as_people_do():
    inputs = plan_from_text(PATCH + "inputs: {Art-Net: {port: 1111}, E1.31: {port: 2222}}").patch.settings.inputs
    assert (inputs.artnet.port, inputs.sacn.port) == (1111, 2222)


@pytest.mark.parametrize("name", ["off", "no", "010", "1.50", "12:30", "2026-12-24", "👩\u200d🔧"])
def test_a_name_stays_as_written(name):
    assert chain(PATCH.replace("façade", name)).name == name


@pytest.mark.parametrize(
    ("written", "levels"),
    [('"#ff8800"', (255, 136, 0)), ("001122", (0, 17, 34)), ("Red", (255, 0, 0)), ("[1, 2, 3]", (1, 2, 3))],
)
def test_a_loss_colour_has_several_spellings(written, levels):
    assert chain(PATCH + f"    on_loss: {written}").on_loss == levels


def test_anchors_and_merge_keys_work():
    text = "x-like: &like {output: s, pixels: 5, source: {protocol: ddp}}\noutputs: {s: {backend: virtual}}\n"
    chains = plan_from_text(text + "chains: [{<<: *like, name: a}, {<<: *like, name: b, pixels: 7}]").patch.chains
    assert [(c.name, c.pixels) for c in chains] == [("a", 5), ("b", 7)]


def test_every_error_is_reported_at_once_with_line_key_and_fix():
    text = """\
outputs:
  a: {backend: virtul}
  b: {backend: virtual}
chains:
  - name: one
    output: b
    chip: ws2821b
    pixles: 10
    source: {protocol: sacn, universe: 1}
  - name: one
    output: c
    pixels: 10
    pixels: 20
    brightness: 50
    source: {protocol: sacn, universe: 1}
  - {name: three, output: b, pixels: 1, source: {protocol: sacn, universe: 0}}
"""
    assert errors(text) == [
        "p.yaml:2: error: outputs.a.backend: unknown backend 'virtul'; did you mean 'virtual'?",
        "p.yaml:7: error: chains[0].chip: unknown chip 'ws2821b'; did you mean 'ws2812b'?",
        "p.yaml:8: error: chains[0].pixles: unknown key 'pixles'; did you mean 'pixels'?",
        "p.yaml:10: error: chains[1].name: duplicate chain name 'one', first used on line 5; rename one of them",
        "p.yaml:11: error: chains[1].output: no output is named 'c'; use one of: a, b",
        "p.yaml:13: error: chains[1].pixels: duplicate key, first given on line 12; remove or rename one of them",
        "p.yaml:14: error: chains[1].brightness: '50' is out of range; it must be at most 1",
        "p.yaml:16: error: chains[2].source.universe: sACN has no universe 0; use 1 to 63999",
    ]


def test_a_bad_value_does_not_hide_other_errors_of_the_same_chain():
    found = errors(one_chain(gamma="steep", source={"protocol": "sacn", "universe": 0}))
    assert len(found) == 2 and "gamma" in "".join(found) and "no universe 0" in "".join(found)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PATCH.replace("    chip", "\tchip"), "p.yaml:7: error: a tab is used to indent"),
        (PATCH + "    on_loss: #ff0000", "quote the colour"),
        (PATCH.replace("universe: 10", "universe:10"), "put a space after the colon"),
        (PATCH.replace("300", "3.5"), "'3.5' is not a whole number"),
        (PATCH.replace("300", "true"), "'true' is not a whole number"),
        (PATCH + "    brightness: 0,5", "write digits with a point"),
        (PATCH + "    gamma: .nan", "is not a number"),
        (PATCH + "    colour_order: RGB", "did you mean 'order'?"),
        (PATCH.replace("GRB", "GRG"), "not a colour order"),
        (PATCH.replace("version: 1", "version: 2"), "upgrade pixelbridge"),
        (PATCH.replace("10}", "10"), "not valid YAML"),
        (PATCH + "---\na: b", "a second YAML document"),
        (PATCH + "name: !!python/object/apply:os.system [id]", "is not allowed"),
        (PATCH.replace("façade", '"a\\e[2Jb"'), "'a\\x1b[2Jb' is not a usable name"),
        (PATCH.replace("façade", "a\0b"), "p.yaml:5: error: control character"),
        (f"```yaml\n{PATCH}```", "Markdown fence"),
        ("", "is empty"),
        ("- a", "is not a patch"),
        ("a: &a [*a]", "unknown alias"),
        ("a: " + "[" * 100_000, "nested deeper than the limit of 20"),
        (
            "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9)),
            "limit of 300,000 values",
        ),
        (one_chain(pixels=10**9), "it must be at most 100000"),
        (one_chain("ddp", pixels=100_000, repeat=11), "limit of 1,000,000 pixels"),
        (one_chain(matrix={"width": 100_000, "height": 100_000}), "over the limit of 100,000 a chain"),
        (one_chain(pixels=20_000, source={"protocol": "sacn", "universe": 1, "universe_size": 1}), "limit of 32,768"),
        (
            one_chain(pixels=200, source={"protocol": "sacn", "universe": 63999}),
            "runs past the protocol's last address",
        ),
        (one_chain(source={"protocol": "sacn", "universe": 1, "channel": 511}), "set `universe_size: 512`"),
        (one_chain(source={"protocol": "ddp", "universe": 1}), "DDP has no universes"),
        (one_chain(source={"protocol": "artnet"}), "add `universe: 0`"),
        (one_chain(segments=[{"skip": 1, "pixels": 2}]), "cannot stand beside `skip`"),
        (one_chain(chip="sk6812-rgbw", order="GRB"), "write GRBW"),
        (one_chain(white="extract"), "have no white"),
        (one_chain(supply="psu"), "no supply is named 'psu'"),
        (one_chain(chip="ws2808f", pixels=1000, max_amps=1), "1.5 A that these pixels draw when black"),
        (one_chain(top={"inputs": {"sacn": {"bind": "eth0"}}}), "not an IP address"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_a_mistake_is_named(text, words):
    assert words in "\n".join(errors(text))


def test_unreadable_files_are_named(tmp_path):
    (tmp_path / "big").write_bytes(b"#" * (2 * 2**20 + 1))
    (tmp_path / "binary").write_bytes(b"\x89PNG\x81\x8d")
    for name, words in {
        "big": "limit of 2 MiB",
        "binary": "save it as UTF-8",
        "none": "no such file",
        "": "directory",
    }.items():
        with pytest.raises(PatchError, match=words):
            load_plan(tmp_path / name)


@pytest.mark.parametrize(
    ("advance", "starts"),
    [
        ("next-channel", [(1, 1), (1, 301), (2, 91)]),
        ("next-universe", [(1, 1), (2, 1), (3, 1)]),
        ("same", [(1, 1)] * 3),
    ],
)
def test_repeat_makes_like_chains(advance, starts):
    patch = one_chain(pixels=100, name="arch {n}", repeat={"count": 3, "source": advance})
    chains = plan_from_text(as_text(patch)).patch.chains
    assert [c.name for c in chains] == ["arch 1", "arch 2", "arch 3"]
    assert [next(c.sources()).address(0) for c in chains] == starts


def places(value, path=()):
    yield path
    for key, item in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield from places(item, (*path, key))


FULL = one_chain(
    segments=[{"matrix": {"width": 2, "height": 2}, "source": [{"protocol": "ddp"}], "supply": "a"}, {"skip": 1}],
    gamma=[1, 2, 3], repeat={"count": 2}, dimmer={"protocol": "artnet", "universe": 0}, on_loss="red",
    top={"supplies": {"a": {"max_amps": 5}}, "inputs": {"sacn": {"interfaces": ["lo"]}}, "web": {"port": 1}},
)  # fmt: skip


@given(
    st.sampled_from(list(places(FULL))[1:]),
    st.sampled_from([None, "", "x", -1, 0, 1e99, [], [[]], {}, {"a": {}}, [None]]),
)
def test_no_wrong_value_anywhere_raises_anything_but_a_patch_error(path, value):
    patch = holder = json.loads(json.dumps(FULL))
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    try:
        assert plan_from_text(as_text(patch)).patch.chains
    except PatchError as error:
        assert all(problem.line for problem in error.problems)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Крыша", "cp1251"), ("屋根、木", "cp932"), ("屋顶", "gbk"), ("Küche", "cp1252"), ("ボール", "cp932")],
)
def test_a_code_page_is_named_as_the_cause_of_whatever_follows(tmp_path, name, encoding):
    text = (
        f"outputs: {{out: {{backend: virtual}}}}\nchains:\n- {{name: {name}, output: out, pixels: 1, source: SOURCE}}"
    )
    text = text.replace("SOURCE", "{protocol: ddp}")
    (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    try:
        problems = load_plan(tmp_path / "p.yaml").warnings
    except PatchError as error:  # the second byte of a character can be a bracket
        problems = error.problems
        assert name == "ボール"
    assert [(p.line, p.fix) for p in problems if "not UTF-8" in p.message] == [(3, "save it as UTF-8")]
    (tmp_path / "p.yaml").write_text(text, "utf-16")
    assert load_plan(tmp_path / "p.yaml").warnings == ()
