"""The coming week, and what will be missing in it."""

import datetime
import itertools
from collections.abc import Iterator

from bridge.findings import Finding
from bridge.patch import Place
from bridge.player import fseq
from bridge.player.decision import Next, planned
from bridge.player.folder import SUFFIX, Folder, among, media_name, song_among
from bridge.player.fseq import FseqError
from bridge.player.timetable import Timetable
from bridge.text import quoted

_WEEK = 7 * 86_400
_MOST_HOURS_FROM_THE_SUN = 3.5  # as in the west of China
_FIXES = {"is not in": "check its name, or upload it", "the patch reads": "check `show_starts`"}


def week(timetable: Timetable, time: float) -> list[Next]:
    """What plays now, and each change."""
    changes = itertools.takewhile(lambda change: change.at < time + _WEEK, timetable.changes(time))
    slots = [(time, timetable.slot_at(time)), *((change.at, change.slot) for change in changes)]
    return [Next(at, planned(timetable.settings, slot)[0]) for at, slot in slots]


def idle_entries(timetable: Timetable, time: float) -> list[int]:
    """The numbers of those that will not play before the schedule has come round."""
    playing = {timetable.slot_at(time), *(change.slot for change in timetable.changes(time))}
    return [number for number in range(len(timetable.settings.schedule)) if number not in playing]


def far_from_its_zone(timetable: Timetable, time: float) -> Iterator[Finding]:
    """A forgotten minus sign, or a machine that was left in UTC."""
    if timetable.location and timetable.settings.needs_location:
        ahead = (timetable.local(time).utcoffset() or datetime.timedelta()).total_seconds() / 3600
        if abs(hours := (ahead - timetable.location.longitude / 15 + 12) % 24 - 12) > _MOST_HOURS_FROM_THE_SUN:
            message = (
                f"by this machine's time zone, the sun is highest at {(12 + hours) % 24:.0f}:00 at this `location`"
            )
            fix = "set the machine's time zone, or check the sign of `longitude`, which is negative in the Americas"
            yield Finding("wrong_clock", "zone", message, fix, ("location",))


def bad_sequence(name: str, fault: str, place: Place) -> Finding:
    fix = next((fix for words, fix in _FIXES.items() if words in fault), "render it again, and upload it")
    return Finding("bad_sequence", name, f"the sequence {quoted(name, 200)} {fault}", fix, place)


def missing_song(name: str, media: str, place: Place) -> Finding:
    message = f"the song {quoted(media_name(media), 200)} is missing, so {quoted(name, 200)} plays without sound"
    return Finding("missing_song", name, message, "upload it beside the sequence", place)


def faults(timetable: Timetable, folder: Folder, time: float | None = None) -> Iterator[Finding]:
    """Of every file that the patch names; or with a time, of those that may play within a week. Reads the disk."""
    settings, names, songs = timetable.settings, folder.names(), folder.songs()
    places: dict[str, Place] = {}
    for name, place in settings.named_files():
        places.setdefault(name, ("player", *place))
    wanted = set(places)
    if time is not None:
        wanted = {name for coming in week(timetable, time) if coming.item for name in coming.item.files}
        for play in (*filter(None, [settings.idle]), *(settings.trigger.plays.values() if settings.trigger else ())):
            wanted.update(settings.files_of(play))
    for name in (name for name in places if name in wanted):
        found = among(names, (name, name + SUFFIX)) or name
        try:
            with folder.open(found) as file:
                header = fseq.read_header(file)
            if header.is_cut_off:
                raise FseqError("is cut off")
        except (FseqError, OSError) as error:
            why = f"cannot be read: {error.strerror}" if isinstance(error, OSError) else str(error)
            yield bad_sequence(found, why, places[name])
        else:
            if settings.sound and header.media and not song_among(songs, found, header.media):
                yield missing_song(found, header.media, places[name])
