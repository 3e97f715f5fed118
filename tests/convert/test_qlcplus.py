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
