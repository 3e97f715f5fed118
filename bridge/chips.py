"""Datasheet figures of the pixel chips, as data. Pulse times are in ns; bounds are inclusive."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

RATED_BIT_NS = 1250
ASSUMED_MA = 20.0  # for a chip whose datasheet states no current: the highest in this table


Framing = Literal["apa102", "apa102-hd", "hd108", "ws2801"]


class Window(NamedTuple):
    low: int
    high: int | None = None  # None: no upper bound is stated

    def __str__(self) -> str:
        return f"{self.low} or more" if self.high is None else f"{self.low}-{self.high}"


class Pulses(NamedTuple):
    """The windows of a one-wire chip."""

    t0h: Window
    t0l: Window
    t1h: Window
    t1l: Window
    period: Window | None = None


@dataclass(frozen=True, kw_only=True)
class Chip:
    name: str
    order: str
    reset_us: float
    pulses: Pulses | None = None  # None for a clocked chip
    clocked: Framing | None = None
    bits: int = 8  # of each level; of 16, the high byte goes first
    ma_per_channel: float | None = None
    resting_ma: float = 0.0
    series_leds: bool = False  # a pixel draws by its brightest channel, not by the sum
    inverted: bool = False  # the line rests high, and the pulses are low
    sets_current: bool = False  # each frame begins with the drive current, as the TM1814's does
    refresh_s: float = 1.0  # how often a still picture must be repeated
    supply: str = ""
    pwm_rate: str = ""
    longest_hop_m: float | None = None
    datasheet: str = ""
    second_hand: bool = False
    note: str = ""

    @property
    def has_gain(self) -> bool:
        """Whether each pixel's 5-bit brightness field is used, as a byte before its colours."""
        return self.clocked == "apa102-hd"

    @property
    def bit_ns(self) -> float:
        """The shortest bit period that the chip allows; 1 MHz stands in for a clocked chip's clock."""
        if self.pulses is None:
            return 1000
        t0h, t0l, t1h, t1l, period = self.pulses
        return max(RATED_BIT_NS, t0h.low + t0l.low, t1h.low + t1l.low, period.low if period else 0)


def _pulses(*windows: tuple[int, int | None]) -> Pulses:
    """Windows in the order T0H, T0L, T1H, T1L and, where stated, bit period."""
    return Pulses(*(Window(*window) for window in windows))


_SHORT_LOW_ONE = _pulses((220, 380), (580, 1600), (580, 1600), (220, 420))
_LONG_LOW_ONE = _pulses((220, 380), (580, 1000), (580, 1000), (580, 1000))
_SK6812 = Chip(
    name="sk6812", order="GRB", reset_us=80, pulses=_pulses((150, 450), (750, 1050), (450, 750), (450, 750)),
    ma_per_channel=20, resting_ma=1, supply="5 V", second_hand=True,
)  # fmt: skip

_WS2814 = Chip(
    name="ws2814", order="RGBW", reset_us=280, pulses=_LONG_LOW_ONE, ma_per_channel=16.5, second_hand=True,
    note="current unverified",
)  # fmt: skip
_APA102 = Chip(name="apa102", order="BGR", reset_us=0, clocked="apa102", second_hand=True, note="clock and data")
_APA102_HD = replace(
    _APA102, name="apa102-hd", clocked="apa102-hd",
    note="uses the brightness field for 31 times finer steps when dim; its slow PWM can show on camera",
)  # fmt: skip
_TYPICAL = "only typical times are given, so the windows are ours"

# fmt: off
_TABLE = (
    Chip(name="ws2811", order="RGB", reset_us=280, pulses=_SHORT_LOW_ONE, ma_per_channel=16.5,
         supply="5 V logic, LEDs to 12 V", pwm_rate="over 2 kHz", longest_hop_m=5, datasheet="WS2811 V1.1",
         note="15.5-17.5 mA; needs 3.5 V for a high; the datasheet says both RGB and GRB, its pins say RGB"),
    Chip(name="ws2811f", order="RGB", reset_us=200,
         pulses=_pulses((280, 440), (580, 1000), (700, 1000), (580, 1000)), ma_per_channel=16,
         supply="12 V", pwm_rate="3.3 kHz", longest_hop_m=3, datasheet="WS2811F",
         note="current within 15 %; accepts 3.0 V as high; a one takes 1280 ns or more"),
    Chip(name="ws2811s", order="RGB", reset_us=280, pulses=_LONG_LOW_ONE, ma_per_channel=12.5,
         supply="5 V", pwm_rate="2 kHz", datasheet="WS2811S V1.0",
         note="10.5-14.5 mA; needs 3.5 V for a high"),
    Chip(name="ws2812d", order="GRB", reset_us=50,
         pulses=_pulses((250, 550), (700, 1000), (700, 1000), (250, 550), (1100, 1400)),
         supply="5 V", pwm_rate="400 Hz or more", longest_hop_m=2, datasheet="WS2812D-F8",
         note="needs 3.5 V for a high; claims 2048 pixels at 30 frames/s, but the wire allows 16"),
    Chip(name="ws2808f", order="GRB", reset_us=280,
         pulses=_pulses((220, 380), (900, 5000), (580, 840), (600, 5000), (1250, None)),
         ma_per_channel=12, resting_ma=1.5, supply="12 V", pwm_rate="4 kHz", longest_hop_m=2,
         datasheet="WS2808F V1.1", note="backup input DIN2 bridges one dead chip; accepts 2.7 V as high"),
    Chip(name="ws2812b", order="GRB", reset_us=280,
         pulses=_pulses((250, 380), (700, 1000), (650, 950), (300, 600)), ma_per_channel=20, resting_ma=1,
         supply="5 V", second_hand=True,
         note="the older part and the V5 both sell as this: highs and reset suit both, lows the older"),
    _SK6812,
    replace(_SK6812, name="sk6812-rgbw", order="GRBW"),
    Chip(name="ws2812b-v5", order="GRB", reset_us=280, pulses=_LONG_LOW_ONE, ma_per_channel=12,
         supply="5 V", second_hand=True, note="current unverified"),
    Chip(name="ws2813", order="GRB", reset_us=300,
         pulses=_pulses((300, 450), (300, None), (750, 1000), (300, None)), ma_per_channel=18,
         supply="5 V", second_hand=True, note="types A and B; C and D draw 5 mA"),
    Chip(name="ws2813-mini", order="GRB", reset_us=280, pulses=_SHORT_LOW_ONE, ma_per_channel=16,
         resting_ma=0.7, supply="5 V", second_hand=True, note="order unverified"),
    Chip(name="ws2815", order="GRB", reset_us=300, pulses=_SHORT_LOW_ONE, ma_per_channel=12, resting_ma=2.1,
         series_leds=True, supply="12 V", second_hand=True,
         note="the current is for a whole pixel, by its brightest colour; some strips are RGB"),
    _WS2814,
    replace(_WS2814, name="ws2814a", order="WRGB"),
    Chip(name="ws2811-400k", order="RGB", reset_us=50,
         pulses=_pulses((350, 650), (1850, 2150), (1050, 1350), (1150, 1450), (2500, None)),
         ma_per_channel=18.5, second_hand=True, note="the 400 kbit/s mode; the tolerance is unverified"),
    Chip(name="tm1814", order="WRGB", reset_us=200,
         pulses=_pulses((310, 410), (840, None), (650, 1000), (250, None), (1250, None)),
         ma_per_channel=16.5, inverted=True, sets_current=True, refresh_s=0.2, second_hand=True,
         note="inverted; `ma_per_channel` sets its drive, 6.5-38 mA; plays a demo after 0.5 s without data"),
    Chip(name="ws2805", order="RGBWC", reset_us=280, pulses=_LONG_LOW_ONE, second_hand=True,
         note="two whites; which is the warm one, and the order, vary with the strip: WLED assumes GRB"),
    Chip(name="ws2816", order="GRB", bits=16, reset_us=280,
         pulses=_pulses((200, 320), (800, 1200), (520, 800), (480, 1000)), second_hand=True,
         note="16 bits; reset unverified"),
    Chip(name="ucs8903", order="RGB", bits=16, reset_us=300,
         pulses=_pulses((320, 480), (700, 900), (750, 950), (350, 550)), second_hand=True,
         note=f"16 bits; {_TYPICAL}"),
    Chip(name="ucs8904", order="RGBW", bits=16, reset_us=300,
         pulses=_pulses((320, 480), (850, None), (750, 950), (400, None)), ma_per_channel=17, second_hand=True,
         note=f"16 bits; for the highs {_TYPICAL}; the B type needs a reset of only 48 us"),
    _APA102,
    _APA102_HD,
    replace(_APA102, name="sk9822"),
    replace(_APA102_HD, name="sk9822-hd",
            note="uses the brightness field for 31 times finer steps when dim; it sets the current, so hues can shift"),
    Chip(name="hd108", order="RGB", bits=16, reset_us=0, clocked="hd108", second_hand=True,
         note="16 bits; clock and data; its current gains are sent at full"),
    replace(_APA102, name="hd107s"),
    Chip(name="ws2801", order="RGB", reset_us=500, clocked="ws2801", second_hand=True,
         note="clock and data; keep the clock under 2 MHz on long strings"),
)
# fmt: on

CHIPS = {chip.name: chip for chip in _TABLE}
DEFAULT_CHIP = "ws2812b"
