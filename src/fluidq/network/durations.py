"""Durations as people read them: 0.0038 hours is "14 s"."""

import math
from typing import NamedTuple

from fluidq.support.messages import printable


class _ClockUnit(NamedTuple):
    symbol: str
    seconds: float
    spellings: str


# From the longest. Shifts and months have no fixed length, so they are never converted.
_CLOCK_UNITS = (
    _ClockUnit("weeks", 604_800, "wk wks week weeks"),
    _ClockUnit("days", 86_400, "d day days"),
    _ClockUnit("h", 3600, "h hr hrs hour hours"),
    _ClockUnit("min", 60, "min mins minute minutes"),
    _ClockUnit("s", 1, "s sec secs second seconds"),
    _ClockUnit("ms", 0.001, "ms msec millisecond milliseconds"),
)


def readable_duration(duration: float, time_unit: str | None, digits: int = 2) -> str:
    """A duration with its unit, to so many significant digits. Whole digits are all kept."""
    factor, symbol = readable_unit(duration, time_unit)
    number = _rounded(duration * factor, digits)
    if number == "1" and symbol in ("days", "weeks"):
        symbol = symbol.removesuffix("s")
    return f"{number} {symbol}".rstrip()


def readable_unit(duration: float, time_unit: str | None) -> tuple[float, str]:
    """The factor that takes a duration to the unit in which it reads best, and that unit's symbol.

    A duration below 1 moves to the longest unit in which it is at least 1. Any other stays in the
    network's unit. Use the same factor for a mean and its interval.
    """
    given = _clock_unit(time_unit)
    if given is None:
        return 1.0, printable(time_unit or "")
    if not 0 < abs(duration) < 1:
        return 1.0, given.symbol
    seconds = abs(duration) * given.seconds
    best = next((unit for unit in _CLOCK_UNITS if unit.seconds <= seconds), _CLOCK_UNITS[-1])
    return given.seconds / best.seconds, best.symbol


def seconds_in(time_unit: str | None) -> float | None:
    """None for a unit without a fixed length."""
    unit = _clock_unit(time_unit)
    return None if unit is None else unit.seconds


def _clock_unit(time_unit: str | None) -> _ClockUnit | None:
    spelling = (time_unit or "").strip().lower()
    return next((unit for unit in _CLOCK_UNITS if spelling in unit.spellings.split()), None)


def _rounded(value: float, digits: int) -> str:
    if math.isfinite(value) and abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"
