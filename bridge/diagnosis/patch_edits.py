"""Changes to the patch that would fix a finding, for the whole rig and not only where it was noticed."""

from collections.abc import Callable, Iterable

from bridge.findings import PatchEdit
from bridge.patch import Channels, Patch, Place
from bridge.patch.changes import Change
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.text import quoted

_MOST_NAMED = 3


def _written(patch: Patch, wanted: Callable[[Channels], bool]) -> list[Channels]:
    """The first of the copies that each line of the file makes."""
    firsts: dict[Place, Channels] = {}
    for source in patch.sources():
        firsts.setdefault(source.place, source)
    return [source for source in firsts.values() if wanted(source)]


def _edit_of(
    patch: Patch, words: str, sources: list[Channels], keys: Callable[[Channels], dict[str, object]]
) -> PatchEdit | None:
    changes = tuple(
        Change((*source.place, key), value, "remove" if value is None else "set")
        for source in sources
        for key, value in keys(source).items()
    )
    entries = {source.place[:2] for source in sources}
    names = [quoted(chain.name) for chain in patch.chains if chain.place in entries]
    whose = ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    return PatchEdit(f"{words}{', and so on,' * (len(sources) > 1)} for {whose}", changes) if changes else None


def shifted(patch: Patch, protocol: str, universes: Iterable[int], by: int) -> PatchEdit | None:
    moving = set(universes)
    sources = _written(patch, lambda source: source.protocol == protocol and source.universe in moving)
    first = min((source.universe for source in sources), default=0)
    return _edit_of(
        patch, f"universe {first} becomes {first + by}", sources, lambda source: {"universe": source.universe + by}
    )


def offset(patch: Patch, first: int, by: int) -> PatchEdit | None:
    sources = _written(patch, lambda source: source.protocol == "ddp")
    return _edit_of(
        patch, f"channel {first} becomes {first + by}", sources, lambda source: {"channel": source.channel + by}
    )


def repacked(patch: Patch, like: Channels, size: int) -> PatchEdit | None:
    kind = like.protocol, like.universe_size, like.footprint
    sources = _written(patch, lambda s: (s.protocol, s.universe_size, s.footprint) == kind and s.channel <= size)
    return _edit_of(
        patch, f"universe_size {like.universe_size} becomes {size}", sources, lambda _: {"universe_size": size}
    )


def readdressed(patch: Patch, old: str, new: str, first: int) -> PatchEdit | None:
    """`first` is the lowest universe that arrives, or for DDP the lowest offset."""
    sources = _written(patch, lambda source: source.protocol == old)
    lowest = min(sources, key=lambda source: (source.universe, source.channel), default=None)
    if lowest is None:
        return None

    def keys(source: Channels) -> dict[str, object]:
        if old != "ddp" and new != "ddp":
            return {"protocol": new, "universe": source.universe - lowest.universe + first}
        if new == "ddp":
            channel = (source.universe - lowest.universe) * source.universe_size + source.channel + first
            return {"protocol": new, "channel": channel, "universe": None, "universe_size": None}
        universe, slot = divmod(source.channel - lowest.channel, 512 // source.footprint * source.footprint)
        return {"protocol": new, "universe": first + universe, "channel": slot + 1, "id": None}

    start = f"channel {first + 1}" if new == "ddp" else f"universe {first}"
    return _edit_of(patch, f"{PROTOCOL_TITLES[old]} becomes {PROTOCOL_TITLES[new]} from {start}", sources, keys)


def setting(place: Place, value: object) -> PatchEdit:
    return PatchEdit(f"{place[-1]} becomes {value}", (Change(place, value),))
