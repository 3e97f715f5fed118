"""What the export leaves out. tests/system/test_network.py loads exports into the real program."""

from xml.etree import ElementTree

import pytest

from bridge.convert import qlcplus
from bridge.engine.plan import plan_from_text
from tests.support.simulation import as_text, one_chain


def exported(patch):
    texts, notes = qlcplus.export(plan_from_text(as_text(patch)).patch, None, None)
    root = ElementTree.fromstring(texts.get("pixelbridge.qxw", "<none/>"))
    fields = ("Universe", "Address", "Channels")
    return [tuple(int(f.findtext(f"{{*}}{field}")) for field in fields) for f in root.iterfind(".//{*}Fixture")], notes


def test_a_pixel_that_straddles_universes_is_left_out_and_named():
    fixtures, notes = exported(one_chain(pixels=200, source={"protocol": "sacn", "universe": 1, "universe_size": 512}))
    assert fixtures == [(0, 0, 510), (1, 1, 87)]
    assert notes == ["1 pixel of 'strip' left out: they straddle two universes, or overlap other pixels"]


def test_chains_on_one_source_share_their_fixture_and_a_dimmer_gets_one():
    patch = one_chain(pixels=5, repeat={"count": 2, "source": "same"}, dimmer={"protocol": "sacn", "universe": 2})
    assert exported(patch) == ([(0, 0, 15), (1, 0, 1)], [])


@pytest.mark.parametrize(
    ("source", "words"),
    [({"protocol": "ddp"}, "cannot send DDP"), ({"protocol": "sacn", "universe": 300}, "above 255")],
)
def test_what_qlcplus_cannot_send_is_named(source, words):
    assert words in exported(one_chain(source=source))[1][0]


def test_single_levels_become_dimmers_and_deep_pixels_are_named_as_left_out():
    def segment(name, universe, **source):
        return {"name": name, "pixels": 600, "source": {"protocol": "sacn", "universe": universe, **source}}

    segments = [segment("white", 1, order="L"), segment("fine", 10, bits=16), segment("dimmed", 30, order="DRGB")]
    fixtures, notes = exported(one_chain(segments=segments, dimmer={"protocol": "sacn", "universe": 9, "bits": 16}))
    assert fixtures == [(0, 0, 512), (1, 0, 88), (2, 0, 1), (2, 1, 1)]
    assert "'fine' is left out" in notes[0] and "16-bit RGB" in notes[0] and "DRGB" in notes[1]
