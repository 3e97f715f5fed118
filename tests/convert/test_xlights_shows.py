"""Small shows, against what xLights' own loader (commit f89018b) made of them."""

from pathlib import Path

import pytest

from bridge.convert.xlights.importer import find_controller, import_controller
from bridge.convert.xlights.show import Show
from bridge.engine.plan import plan_from_text

SHOWS = Path(__file__).parent / "shows"

# By port, each string's first channel and pixels.
LOADED = {
    "brightness-per-model": {1: [(1, 10), (31, 10)]},
    "custom-first-node": {1: [(1, 6)], 2: [(10, 6)]},
    "ddp-id-start": {1: [(31, 10)]},
    "default-gamma": {1: [(1, 10)]},
    "duplicate-model-name": {1: [(31, 10)]},
    "rgb-nodes-on-rgbw-chip": {1: [(1, 10)]},
    "single-colour-tail": {1: [(1, 10)], 2: [(31, 2)]},
    "smart-remote-cascade": {1: [(1, 10), (31, 10)], 2: [(61, 10), (91, 10)], 3: [(121, 10)]},
    "uneven-strands": {1: [(1, 48)], 2: [(151, 48)], 8: [(295, 10)]},
}


def imported(case, controller="Yard"):
    show = Show.load(SHOWS / case)
    return import_controller(show, find_controller(show, controller))


def chains(case, controller="Yard"):
    return plan_from_text(imported(case, controller).text).patch.chains


@pytest.mark.parametrize("case", LOADED)
def test_each_port_has_the_strings_that_xlights_gives_it(case):
    found = {c.name: [(s.sources[0].channel, s.pixels) for s in c.lit_segments] for c in chains(case)}
    assert found == {f"port-{port}": strings for port, strings in LOADED[case].items()}


def test_a_model_keeps_its_own_brightness():
    (chain,) = chains("brightness-per-model")
    assert [chain.brightness * segment.brightness for segment in chain.segments] == [1, 0.2]


def test_under_full_control_the_controllers_defaults_apply():
    (chain,) = chains("default-gamma")
    assert (chain.brightness, set(chain.gamma)) == (0.3, {2.2})


def test_nodes_that_xlights_leaves_off_a_port_are_named():
    assert imported("custom-first-node").notes[0].endswith("its port 3 pixels too short")


def test_two_single_colour_channels_light_two_outputs_of_a_chip():
    tail = chains("single-colour-tail")[1]
    assert (tail.width, tail.pixels, imported("single-colour-tail").notes) == (1, 3, [])


def test_each_run_of_an_address_in_an_old_file_can_be_imported():
    case = "old-file-same-address"
    assert imported(case, "192.0.2.1").notes == ["the controller '192.0.2.1_1' has the same address; import it as well"]
    (chain,) = chains(case, "192.0.2.1_1")
    assert (chain.name, chain.pixels, chain.segments[0].sources[0].universe) == ("port-2", 10, 3)
