"""Where a controller's universes lie in the show, for the player."""

import dataclasses
from collections.abc import Sequence

from bridge.convert.xlights.networks import Network
from bridge.convert.xlights.segments import Entry
from bridge.patch import Patch
from bridge.patch.show import ShowChannels


def show_starts(patch: Patch, networks: Sequence[Network]) -> list[Entry]:
    """Only those that would not be right if left to lie end to end. Of a universe that is listed twice, the first."""
    usual = ShowChannels(dataclasses.replace(patch, settings=patch.settings.model_copy(update={"show_starts": ()})))
    true = {(network.protocol, network.universe): network.start - 1 for network in reversed(networks)}
    found: list[Entry] = [
        {"protocol": "ddp", "channel": network.start}
        for network in networks[:1]
        if network.protocol == "ddp" and not network.keeps_numbers and network.start > 1
    ]
    shift = 0
    for (protocol, universe), start in usual.universes.items():
        if (wanted := true.get((protocol, universe), start + shift)) != start + shift:
            found.append({"protocol": protocol, "universe": universe, "channel": wanted + 1})
            shift = wanted - start
    return found
