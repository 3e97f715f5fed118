"""The keys of the player."""

import contextlib
import ipaddress
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from bridge.patch.fields import Fraction, Model, Name, ProtocolName, Rgb, one_or_many, parse_colour, switch
from bridge.patch.times import DateRanges, MomentOfDay, TimeOfDay, Weekdays
from bridge.text import quoted


def _file_name(value: str) -> str:
    if "/" in value or "\\" in value:
        raise ValueError("has a folder in it; give the file's name alone, and its folder as `folder`")
    return value


def _given(value: Any) -> Any:
    if value is None:
        raise ValueError('has no value; a bare # starts a comment, so quote a colour: "#ff8800"')
    if isinstance(value, list):
        raise ValueError("is a list; give the list a name under `playlists`, and put that name here")
    if isinstance(value, str) and value.startswith("#"):
        parse_colour(value)
    return value


_FileName = Annotated[Name, AfterValidator(_file_name)]
_Files = Annotated[
    tuple[_FileName, ...], Field(max_length=1000), BeforeValidator(one_or_many, json_schema_input_type=str | list[str])
]
_Play = Annotated[_FileName, BeforeValidator(_given)]


class Location(Model):
    latitude: float = Field(ge=-90, le=90)
    """Degrees north; south is negative."""
    longitude: float = Field(ge=-180, le=180)
    """Degrees east; west is negative."""


class ScheduleEntry(Model):
    play: _Play
    """A playlist, a file or a colour."""
    start: MomentOfDay | None = Field(default=None, alias="from")
    """A time, or dawn, sunrise, sunset or dusk with an offset; midnight by default."""
    end: MomentOfDay | None = Field(default=None, alias="to")
    days: Weekdays | None = None
    """Those on which it starts."""
    dates: DateRanges | None = None
    """Those on which it starts, as 12-01..01-06."""
    brightness: Fraction = 1.0
    finish: bool = False
    """At its end, let the song finish."""
    shuffle: bool = False

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.start is not None and self.start == self.end and self.start != (None, 0):
            raise ValueError("has one time as `from` and `to`; for all day, remove both")
        return self


class SoundSettings(Model):
    device: Annotated[Name, Field(pattern=r"^[^-]")] = "default"
    """As `mpv --audio-device=help` lists it."""
    offset: float = Field(default=0.0, ge=-2, le=2)
    """Seconds by which the sound is heard later than the device says; the lights wait that long."""
    volume: Fraction = 1.0


class Trigger(Model):
    protocol: ProtocolName
    universe: int | None = Field(default=None, ge=0, le=63999)
    channel: int = Field(default=1, ge=1, le=2**32)
    plays: dict[Annotated[int, Field(ge=0, le=255)], _Play] = Field(min_length=1)
    """For each level of the channel, a playlist, a file or a colour."""


def _multisync(value: Any) -> Any:
    words = {"lead": "lead", "leader": "lead", "master": "lead", "follow": True, "remote": True}
    words |= dict.fromkeys(("true", "yes", "on", "y", "t", "1"), True)
    words |= dict.fromkeys(("false", "no", "off", "n", "f", "0"), False)
    if (word := str(value).strip().lower()) not in words:
        raise ValueError(f"{quoted(value)} is not known; use true to follow a master, or lead to be one")
    return words[word]


def _follower(value: str) -> str:
    try:
        return str(ipaddress.IPv4Address(value.strip()))
    except ValueError:
        raise ValueError(f"{quoted(value)} is not an IPv4 address; write it as 192.168.1.51") from None


class PlayerSettings(Model):
    folder: Name = "shows"
    """Where the FSEQ files and their songs are, counted from the patch's own folder."""
    idle: _FileName | None = None
    """A file to loop wherever no sender is live."""
    playlist: _Files = ()
    """Files to loop in turn, before `idle`."""
    on_at: TimeOfDay | None = None
    """When the playlist, or with none the idle file, starts each day."""
    off_at: TimeOfDay | None = None
    playlists: dict[Name, Annotated[_Files, Field(min_length=1)]] = Field(default_factory=dict, max_length=200)
    """Lists of files, by their names."""
    schedule: tuple[ScheduleEntry, ...] = Field(default=(), max_length=100)
    """The first entry that fits wins. Outside them all, `playlist` and `idle` rule."""
    sound: Annotated[SoundSettings | None, BeforeValidator(switch, json_schema_input_type=SoundSettings | bool)] = None
    """Play each file's song, with mpv."""
    multisync: Annotated[
        bool | Literal["lead"], BeforeValidator(_multisync), WithJsonSchema({"enum": [False, True, "lead"]})
    ] = False
    """Follow an FPP or xSchedule player, which anyone on the network can be; or with `lead`, be one."""
    followers: Annotated[
        tuple[Annotated[str, AfterValidator(_follower)], ...],
        Field(max_length=100),
        BeforeValidator(one_or_many, json_schema_input_type=str | list[str]),
    ] = ()
    """Addresses that a leader sends to, beside multicast."""
    over_senders: bool = False
    """While something plays, it wins over live senders."""
    trigger: Trigger | None = None
    """A console's channel that starts playlists and files."""

    @model_validator(mode="after")
    def _has_both_times(self) -> Self:
        if (self.on_at is None) != (self.off_at is None):
            raise ValueError("has only one of `on_at` and `off_at`; give both")
        if self.on_at and self.on_at == self.off_at:
            raise ValueError("has one time as `on_at` and `off_at`; for all day, remove both")
        if self.followers and self.multisync != "lead":
            raise ValueError("has `followers`, but does not lead; add `multisync: lead`")
        return self

    @property
    def follows(self) -> bool:
        return self.multisync is True

    @property
    def needs_location(self) -> bool:
        return any(moment and moment.event for entry in self.schedule for moment in (entry.start, entry.end))

    def playlist_named(self, name: str) -> tuple[str, ...] | None:
        alike = (files for known, files in self.playlists.items() if known.casefold() == name.casefold())
        return self.playlists.get(name) or next(alike, None)

    def colour_of(self, play: str) -> Rgb | None:
        """Hex digits need their #, since a file may be called `facade` or `241224`."""
        if self.playlist_named(play) is None and (
            play.startswith("#") or not set(play.lower()) <= set("0123456789abcdef")
        ):
            with contextlib.suppress(ValueError):
                return parse_colour(play)
        return None

    def files_of(self, play: str) -> tuple[str, ...]:
        return () if self.colour_of(play) else self.playlist_named(play) or (play,)

    def named_files(self) -> Iterator[tuple[str, tuple[str | int, ...]]]:
        """Every file that may be played, and the place under `player` that names it."""
        yield from [(self.idle, ("idle",))] if self.idle else ()
        yield from ((name, ("playlist", number)) for number, name in enumerate(self.playlist))
        for playlist, names in self.playlists.items():
            yield from ((name, ("playlists", playlist, number)) for number, name in enumerate(names))
        plays = [(entry.play, ("schedule", number, "play")) for number, entry in enumerate(self.schedule)]
        for play, place in (
            *plays,
            *((play, ("trigger", "plays")) for play in (self.trigger.plays.values() if self.trigger else ())),
        ):
            if self.playlist_named(play) is None and not self.colour_of(play):
                yield play, place
