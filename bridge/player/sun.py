"""When the sun rises and sets."""

import datetime
from functools import lru_cache

_DAY = 86_400.0
_HORIZON, _CIVIL_TWILIGHT = 90.267, 96.0  # degrees from overhead; astral adds the air's refraction


@lru_cache(maxsize=4096)
def sun_time(event: str, noon: float, latitude: float, longitude: float) -> float:
    """Of the day whose noon by the clock this is. Times are in seconds since 1970.

    Where the sun does not rise, the night lasts from noon to noon. Where it does not set, there is no night.
    """
    from astral import Observer, SunDirection, sun

    place, is_morning = Observer(latitude, longitude), event in ("dawn", "sunrise")
    ahead = longitude / 360 * _DAY  # of Greenwich, by the sun
    date = datetime.datetime.fromtimestamp(noon + ahead, datetime.UTC).date()
    sun_noon = datetime.datetime.combine(date, datetime.time(12), datetime.UTC).timestamp() - ahead
    zenith = _HORIZON if event in ("sunrise", "sunset") else _CIVIL_TWILIGHT
    try:
        found = sun.time_of_transit(place, date, zenith, SunDirection.RISING if is_morning else SunDirection.SETTING)
    except ValueError:
        is_dark = sun.zenith(place, datetime.datetime.fromtimestamp(sun_noon, datetime.UTC)) > zenith - 1
        return sun_noon if is_dark else sun_noon + (-_DAY if is_morning else _DAY) / 2
    # astral may answer for the day before or after, far from Greenwich.
    middle = sun_noon + (-_DAY if is_morning else _DAY) / 4
    return round(found.timestamp() - round((found.timestamp() - middle) / _DAY) * _DAY)
