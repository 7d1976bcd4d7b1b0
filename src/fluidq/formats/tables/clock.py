"""Days and times as rosters spell them: "Mon-Fri", "22:00-06:00", "8 am" or "2026-03-02"."""

import datetime
import re
from typing import Literal, NamedTuple

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Cell, Formatted, as_text
from fluidq.formats.tables.numbers import NumberReader
from fluidq.formats.tables.units import DAY, HOUR, LONGEST_HEADING, Unit, parse_unit, words
from fluidq.network.schedule import MAX_ENTRIES
from fluidq.support.messages import quote

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_TO = r" ?(?:[-–—~]|\.\.|to|until|till|through|thru) ?"
_SPELLINGS = {
    spelling: number
    for number, day in enumerate(WEEKDAYS)
    for spelling in (day + "s", day, day[:3], day[:2])
} | {"tues": 1, "weds": 2, "thur": 3, "thurs": 3}
_WEEKDAY = rf"\b({'|'.join(_SPELLINGS)})\b\.?"
_SETS_OF_DAYS = {
    r"\b(week ?days?|work(ing)? ?days?|m ?- ?f)\b": "mon-fri",
    r"\bweekends?\b": "sat-sun",
    r"\b(daily|every ?day|all (days|week)|7 days|24/7)\b|^all$": "mon-sun",
    r"\ball day\b|^24 ?(h|hrs?|hours)$": "00:00-24:00",
    r"\b(12 )?noon\b": "12:00",
    r"\b(12 )?midnight\b": "00:00",
}
_DATE = r"(\d{4}-\d\d-\d\d)(?:[t ]00:00:00|t)?"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_OTHER_DATE = re.compile(
    r"(?<![\d:.])(\d{1,4}([./])\d{1,2}\2\d{1,4}|\d{1,2}-\d{1,2}-\d{4}"
    rf"|\d{{1,2}}[ -]{_MONTH}[ -]\d{{4}}|{_MONTH} \d{{1,2}},? \d{{4}})\b"
)
_NUMBERED = rf"\b(day|week|wk)s? ?(\d{{1,6}})(?:{_TO}(\d{{1,6}}))?"
_CLOCK = r"\d{1,2}(?::\d\d(?::\d\d)?|h\d\d|(?:\.\d\d)?(?= ?[ap]\.?m))(?: ?[ap]\.?m\b\.?)?|0\d{3}"
_HOUR = r"\d{1,4}"
_SPAN = re.compile(
    rf"(?<![\d.,:])(?:({_CLOCK})(?:{_TO}({_CLOCK}|{_HOUR}))?|({_HOUR}){_TO}({_CLOCK}))(?![\d:])"
)
# What is left in a cell's text in place of days, and of hours, once they are read
_DAYS_READ = "\x01"
_HOURS_READ = "\x02"
_INTERLEAVED = re.compile(
    rf"{_DAYS_READ}.*{_HOURS_READ}.*{_DAYS_READ}|{_HOURS_READ}.*{_DAYS_READ}.*{_HOURS_READ}"
    rf"|\b(except|excl\w*|not)\b.*{_DAYS_READ}"
)
_AMOUNT = r"(\d[\d.,]*(?:e[+-]?\d+)?) ?([a-z]*?)"


class Time(NamedTuple):
    """Seconds since midnight, seconds since time 0, or a bare number of the network's unit."""

    value: float
    kind: Literal["clock", "elapsed", "bare"]

    def seconds(self, unit: float) -> float:
        return self.value * (unit if self.kind == "bare" else 1)


# A start and an end. With no end, it lasts until the next one starts.
Span = tuple[Time, Time | None]


class When(NamedTuple):
    """What some cells say about time."""

    weekdays: tuple[int, ...] = ()  # Monday is 0
    days: tuple[int, ...] = ()  # day 1 is 0, and so is 0001-01-01, a Monday
    spans: tuple[Span, ...] = ()
    is_date: bool = False

    def __bool__(self) -> bool:
        return bool(self.weekdays or self.days or self.spans)

    @property
    def has_clock(self) -> bool:
        times = (time for span in self.spans for time in span if time)
        return bool(self.weekdays or self.days) or any(time.kind == "clock" for time in times)

    def merged(self, other: "When") -> "When":
        """This, with what it leaves unsaid taken from another cell."""
        days = self.days or other.days
        if self.days and other.days and len(other.days) < len(self.days):  # a date, and its week
            return other.merged(self)
        is_date = self.is_date if self.days else other.is_date
        return When(self.weekdays or other.weekdays, days, self.spans or other.spans, is_date)


def read_label(cell: Cell) -> When:
    """The days and clock times within a name, such as "Early (06:00-14:00)". There may be none."""
    return _days_and_clock(cell)[0]


def read_when(cell: Cell, reader: NumberReader, unit: Unit, counting: str = "") -> When:
    """A cell that holds only days and times. `counting` says what a bare number counts."""
    text = as_text(cell)
    if counting and re.fullmatch(rf"\d+({_TO}\d+)?", text) and not isinstance(cell, Formatted):
        if counting != "hour":
            return read_label(f"{counting} {text}")
        if text.isdigit() and int(text) < 24:
            hour = int(text) * HOUR
            return When(spans=((Time(hour, "clock"), Time(hour + HOUR, "clock")),))
    when, rest = _days_and_clock(cell)
    rest = re.sub(r"\b(and|from|at)\b", "", rest).strip(" ,;&+/()")
    if when.spans and rest in ("h", "hrs"):
        return when
    if not when.spans and (found := re.fullmatch(rf"{_AMOUNT}(?:{_TO}{_AMOUNT})?", rest)):
        last = parse_unit(words(found[4] or found[2])) if found[4] or found[2] else unit
        first = parse_unit(words(found[2])) if found[2] else last
        if first is not None and last is not None:
            end = elapsed(reader.read(found[3]), last) if found[3] else None
            start = elapsed(reader.read(found[1] if isinstance(cell, str) else cell), first)
            return when._replace(spans=((start, end),))
    if re.search(r"\w", rest) or not when:
        raise InputError(
            f"{quote(as_text(cell))} is no day or time. Write it as in Mon-Fri, 08:00, "
            "08:00-16:00 or 2026-03-02, or as a number."
        )
    return when


def on_the_clock(time: Time) -> Time:
    """A time beside days or clock times, where 8 can only be 08:00, and 1400 only 14:00."""
    value = time.value / HOUR if time.kind == "elapsed" else time.value
    if time.kind == "clock":
        return time
    if value % 1 or not (value <= 24 or 100 <= value <= 2400):
        raise InputError(f"{value:g} is no time of day. Write it as in 08:30.")
    return _clock(f"{value:.0f}")


def _days_and_clock(cell: Cell) -> tuple[When, str]:
    """What is plainly a day or a clock time, and the text that is left."""
    if isinstance(cell, Formatted) and ":" in cell.unit:
        return When(spans=((Time(float(cell), "clock" if cell <= DAY else "elapsed"), None),)), ""
    text = as_text(cell).lower()[:LONGEST_HEADING]
    text = _OTHER_DATE.sub(_as_iso, text)
    for pattern, meaning in _SETS_OF_DAYS.items():
        text = re.sub(pattern, meaning, text)
    days: list[int] = []
    weekdays: list[int] = []
    spans: list[Span] = []

    def take_dates(found: re.Match[str]) -> str:
        try:
            first = datetime.date.fromisoformat(found[1]).toordinal()
            last = datetime.date.fromisoformat(found[2] or found[1]).toordinal()
        except ValueError:
            raise InputError(f"{quote(cell)} is not in the calendar.") from None
        days.extend(day_range(first - 1, last - 1))
        return _DAYS_READ

    def take_numbered(found: re.Match[str]) -> str:
        length = 1 if found[1] == "day" else 7
        first, last = int(found[2]), int(found[3] or found[2])
        if first == 0:
            raise InputError(
                f"{quote(as_text(cell))} is before the start. Count days and weeks from 1."
            )
        days.extend(day_range((first - 1) * length, last * length - 1))
        return _DAYS_READ

    def take_named(found: re.Match[str]) -> str:
        weekdays.extend(weekday_range(_SPELLINGS[found[1]], _SPELLINGS[found[2] or found[1]]))
        return _DAYS_READ

    def take_span(found: re.Match[str]) -> str:
        start, end = (found[1], found[2]) if found[1] else (found[3], found[4])
        first, last = _clock(start), _clock(end) if end else None
        if last and "p" in end and "m" not in start and first.value + DAY / 2 < last.value:
            first = first._replace(value=first.value + DAY / 2)  # "1-5 pm"
        spans.append((first, last))
        return _HOURS_READ

    text, count = re.subn(rf"{_DATE}(?:{_TO}{_DATE})?", take_dates, text)
    text = re.sub(_NUMBERED, take_numbered, text)
    text = re.sub(rf"{_WEEKDAY}(?:{_TO}{_WEEKDAY})?", take_named, text)
    text = _SPAN.sub(take_span, text)
    if _INTERLEAVED.search(text):
        raise InputError(
            f"{quote(cell)} says too much for one cell. Give each set of days its own row, or a "
            'start and an end the columns "From" and "To".'
        )
    when = When(tuple(dict.fromkeys(weekdays)), tuple(days), tuple(spans), count > 0)
    return when, re.sub(f"[{_DAYS_READ}{_HOURS_READ}]", " ", text)


def _as_iso(found: re.Match[str]) -> str:
    """A date in another form, unless its day and its month could change places."""
    text = found[0]
    numbers = [int(number) for number in re.findall(r"\d+", text)]
    if name := re.search("[a-z]{3}", text):
        (day, year), month = numbers, _MONTHS.index(name[0]) + 1
    elif numbers[0] > 99:
        year, month, day = numbers
    else:
        day, month, year = numbers
        if year < 100 or ("." not in text and day != month and max(day, month) <= 12):
            raise InputError(f"the date {quote(text)} is unclear. Write it as in 2026-03-02.")
        day, month = (month, day) if month > 12 else (day, month)
    return f"{year:04}-{month:02}-{day:02}"


def day_range(first: int, last: int) -> range:
    """The days from one to another, with both."""
    if last < first:
        raise InputError("the days are out of order: the last is before the first.")
    if last - first >= MAX_ENTRIES:
        raise InputError(f"the days are more than the limit of {MAX_ENTRIES:,}.")
    return range(first, last + 1)


def weekday_range(first: int, last: int) -> list[int]:
    """The days from one to another, over the weekend if need be."""
    return [(first + k) % 7 for k in range((last - first) % 7 + 1)]


def _clock(text: str) -> Time:
    parts = re.findall(r"\d+", text)
    if len(parts[0]) > 2:
        parts = [parts[0][:-2], parts[0][-2:]]
    hour, minute, second = map(int, [*parts, 0, 0][:3])
    is_valid = minute < 60 and second < 60
    if half := re.search("[ap]", text):
        is_valid &= hour <= 12
        hour = hour % 12 + (12 if half[0] == "p" else 0)
    seconds = hour * HOUR + minute * 60 + second
    if not is_valid or seconds > DAY:
        raise InputError(f"{quote(text)} is no time of day. Write it as in 08:30, up to 24:00.")
    return Time(seconds, "clock")


def elapsed(number: float, unit: Unit) -> Time:
    """A time since time 0. Without a unit, it is in the network's."""
    return Time(number * unit.seconds, "elapsed") if unit.time else Time(number, "bare")
