"""From the entries of sheets of shifts to a network's schedules, which share one period."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from datetime import date
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.tables.shifts import ShiftEntry, Subject
from fluidq.formats.tables.units import DAY, HOUR, SECONDS
from fluidq.formats.text import InputFile
from fluidq.network.schedule import MAX_ENTRIES
from fluidq.support.messages import listed, quote

# As a network file gives it: one number, or [from time, value] pairs
Scheduled = float | list[list[float]]
# A row with no end is suspect if it lasts so many times longer than the median row.
_LONG_SLOT = 4
# A median of fewer rows says little.
_FEWEST_SLOTS = 4


class _Slot(NamedTuple):
    """An entry in seconds from time 0, with its value in the network's unit. The usual is NaN."""

    start: float
    end: float
    value: float
    entry: ShiftEntry


def build_schedules(
    entries: list[ShiftEntry],
    stated: Mapping[Subject, float | None],
    unit: str | None,
    file: InputFile,
) -> tuple[dict[Subject, Scheduled], float | None]:
    """The schedules and their period. `stated` has each subject's number from the other sheets."""
    builder = _ScheduleBuilder(entries, SECONDS[unit] if unit else 1.0, file)
    by_subject: dict[Subject, list[ShiftEntry]] = {}
    for entry in entries:
        by_subject.setdefault(entry.subject, []).append(entry)
    schedules = {}
    for subject, subject_entries in by_subject.items():
        if stated[subject] == math.inf:
            raise InputError(
                f"the server {quote(subject.name)} is unlimited, so it can have no shifts. "
                "Give it a number of machines, or take it off the sheet of shifts."
            )
        default = 1 if subject.key == "machines" else 0
        schedules[subject] = builder.schedule(subject_entries, stated[subject] or default)
    repeats = builder.period < math.inf and any(isinstance(s, list) for s in schedules.values())
    for message in _differences(schedules, stated, builder.period):
        file.warn(message)
    return schedules, _rounded(builder.period / builder.unit) if repeats else None


class _ScheduleBuilder:
    """Works in seconds, of which the network's `unit` has so many."""

    def __init__(self, entries: list[ShiftEntry], unit: float, file: InputFile) -> None:
        self.unit = unit
        self.file = file
        self.period = self._period(entries)
        dates = [entry.stretch.start.value // DAY for entry in entries if entry.stretch.is_date]
        self.origin = DAY * min(dates, default=0)
        if dates:
            first = date.fromordinal(int(min(dates)) + 1)
            file.warn(f"time 0 is the start of {first}, the first date.")

    def schedule(self, entries: list[ShiftEntry], usual: float) -> Scheduled:
        """One subject's schedule, or its one number if that never changes."""
        self._require_order(entries)
        slots: list[_Slot] = []
        for entry in entries:
            slots += self._slots(entry, room=MAX_ENTRIES - len(slots))
        changes = [
            [_rounded(time / self.unit), _rounded(value)]
            for time, value in self._values(self._with_ends(slots), usual)
        ]
        changes = [next(run) for _, run in groupby(changes, key=lambda change: change[1])]
        return changes if len(changes) > 1 else changes[0][1]

    def _cycle(self, entry: ShiftEntry) -> float:
        return entry.stretch.cycle.seconds(self.unit) if entry.stretch.cycle else math.inf

    def _period(self, entries: list[ShiftEntry]) -> float:
        """The longest cycle, which the others must divide. It is infinite if nothing repeats."""
        places = {self._cycle(entry): entry.place for entry in reversed(entries)}
        period = max(places)
        for cycle, place in places.items():
            if cycle == 0:
                raise InputError(f"{place}: it repeats after no time. Give a period above 0.")
            if cycle < period == math.inf:
                raise InputError(
                    f"{place} repeats, but {places[period]} happens once. A network's schedules "
                    'all repeat, or none does. Say which in a column "Repeat".'
                )
            if cycle < period and abs(period / cycle - round(period / cycle)) > 1e-9:
                raise InputError(
                    f"{place} repeats every {cycle / self.unit:g}, and {places[period]} every "
                    f"{period / self.unit:g}. They share a period, so one must divide the other."
                )
        return period

    def _require_order(self, entries: list[ShiftEntry]) -> None:
        """Times that hold until the next must rise, though a day's may pass midnight once."""
        runs: dict[float | None, list[ShiftEntry]] = {}
        for entry in entries:
            start, end, cycle, *_ = entry.stretch
            if end is None:
                day = start.value // DAY if cycle and start.kind == "clock" else None
                runs.setdefault(day, []).append(entry)
        for day, run in runs.items():
            starts = [entry.stretch.start.seconds(self.unit) for entry in run]
            falls = [k for k, (before, after) in enumerate(pairwise(starts)) if after <= before]
            if falls and (day is None or len(falls) > 1 or starts[-1] >= starts[0]):
                before, entry = run[falls[0] : falls[0] + 2]
                raise InputError(
                    f"{entry.place}: the schedule of {quote(entry.subject.name)} is out of order, "
                    f"as this is no later than {before.place}. List each time once, from the "
                    "earliest."
                )

    def _slots(self, entry: ShiftEntry, room: int) -> list[_Slot]:
        """An entry as often as it comes in the period. An end that is not given is NaN."""
        stretch, cycle = entry.stretch, self._cycle(entry)
        origin = self.origin if stretch.is_date else 0
        start = stretch.start.seconds(self.unit) - origin
        end = stretch.end.seconds(self.unit) - origin if stretch.end else math.nan
        if start >= cycle or end - start > cycle or (end > cycle and stretch.start.kind != "clock"):
            raise InputError(
                f"{entry.place}: the schedule is longer than its period, which is "
                f"{cycle / self.unit:g} in the network's unit. Shorten it, or lengthen the period."
            )
        if end == start or (end < start and cycle == math.inf):
            raise InputError(
                f"{entry.place}: the times are out of order, as the end is not after the start. "
                "For a night shift, write them as in 22:00 and 06:00."
            )
        end += cycle if end < start else 0
        copies = round(self.period / cycle) if cycle < self.period else 1
        if copies > room:
            raise InputError(
                f"{entry.place}: the schedule of {quote(entry.subject.name)} has more than the "
                f"limit of {MAX_ENTRIES:,} entries."
            )
        value = self._value(entry, end - start)
        delays = [0, *(k * cycle for k in range(1, copies))]
        return [_Slot(start + delay, end + delay, value, entry) for delay in delays]

    def _value(self, entry: ShiftEntry, duration: float) -> float:
        if entry.value is None:
            return math.nan
        unit, stretch = entry.value.unit, entry.stretch
        if unit.time:
            return entry.value * unit.quantity * self.unit / unit.seconds
        is_rate = unit.power < 0 or (stretch.start.kind == "bare" and stretch.end is None)
        if entry.subject.key == "machines" or entry.value == 0 or duration == self.unit:
            return float(entry.value)
        if is_rate and (stretch.start.kind != "clock" or self.unit == HOUR):
            return float(entry.value)
        if is_rate:  # Times in minutes do not tell that arrivals by the clock are by the minute.
            raise InputError(
                f"{entry.place}: the rate {entry.value:g} has no unit. Is it per hour? Give the "
                'unit in its heading, as in "arrival_rate (per hour)".'
            )
        raise InputError(
            f"{entry.place}: {entry.value:g} could be a rate, or all the arrivals of that time. "
            'Give the unit in its heading or in a title, as in "Arrivals per hour".'
        )

    def _with_ends(self, slots: list[_Slot]) -> list[_Slot]:
        """A slot with no end lasts until the next starts, which may be longer than was meant."""
        starts = sorted({slot.start for slot in slots})
        starts.append(starts[0] + self.period)
        lengths = np.diff(starts)
        longest = (
            min(_LONG_SLOT * np.median(lengths), DAY) if len(lengths) >= _FEWEST_SLOTS else DAY
        )
        for k, slot in enumerate(slots):
            if math.isnan(slot.end):
                slots[k] = slot._replace(end=starts[bisect_right(starts, slot.start)])
                stretch, length = slot.entry.stretch, slots[k].end - slot.start
                is_timed = stretch.cycle and stretch.start.kind == "clock" and not stretch.whole_day
                if is_timed and slot.value and length > longest:
                    self.file.warn_once(
                        "a long shift",
                        f"{slot.entry.place} holds until the next time listed, for "
                        f'{length / HOUR:g} hours. To end it, add a row of 0 or a column "To".',
                    )
        return slots

    def _values(self, slots: list[_Slot], usual: float) -> Iterator[tuple[float, float]]:
        """The times at which the value may change, each with the value from then on.

        Shifts that overlap add up. A 0 is a break in any other shift. A day of 0 cancels the shifts
        that start on it, but lets the night before run out.
        """
        whole_days = [s for s in slots if s.entry.stretch.whole_day and s.entry.stretch.end]
        closed = {slot.start // DAY for slot in whole_days if slot.value == 0}
        pieces = []
        for slot in slots:
            if slot.value == 0 or slot.start // DAY not in closed:
                pieces.append(slot._replace(end=min(slot.end, self.period)))
                if slot.end > self.period:  # The rest of it begins the next period.
                    pieces.append(slot._replace(start=0, end=slot.end - self.period))
        covered = self._covered(slots)
        times = np.unique([0, covered, *(time for piece in pieces for time in piece[:2])])
        times = times[times < self.period]
        total, is_gap = np.zeros(len(times)), times >= covered
        is_usual, is_break = np.zeros((2, len(times)), bool)
        for start, end, value, entry in pieces:
            within = slice(*np.searchsorted(times, [start, end]))
            is_gap[within] = False
            if math.isnan(value):
                is_usual[within] = True
            elif value == 0:
                is_break[within] |= not entry.stretch.whole_day
            else:
                if total[within].any():
                    self.file.warn_once(
                        "shifts that overlap",
                        f"{entry.place} overlaps another row for {quote(entry.subject.name)}, and "
                        "they add up. If it replaces that row for a time, split the row.",
                    )
                total[within] += value
        if is_gap.any() and self.period == math.inf:
            entry, last = slots[0].entry, times[is_gap][-1] / self.unit
            self.file.warn_once(
                "a gap in a schedule",
                f"{entry.place}: outside its schedule, as from time {last:g}, "
                f"{quote(entry.subject.name)} has its usual {entry.subject.key} of {usual:g}.",
            )
        values = np.where(is_break, 0, total + np.where(is_usual | is_gap, usual, 0))
        return zip(times.tolist(), values.tolist(), strict=True)

    def _covered(self, slots: list[_Slot]) -> float:
        """The time until which a gap between rows is 0. Later, the usual number holds in one."""
        stretches = [slot.entry.stretch for slot in slots]
        if all(slot.value == 0 for slot in slots) and all(s.end for s in stretches):
            return 0  # a list of closures
        if self.period < math.inf:
            return self.period
        if all(stretch.end and stretch.start.kind == "clock" for stretch in stretches):
            return DAY * math.ceil(max(slot.end for slot in slots) / DAY)
        return 0


def _differences(
    schedules: Mapping[Subject, Scheduled], stated: Mapping[Subject, float | None], period: float
) -> Iterator[str]:
    """Where the schedules and the other sheets disagree."""
    above, replaced = [], []
    for subject, schedule in schedules.items():
        most = max(value for _, value in schedule) if isinstance(schedule, list) else schedule
        if subject.key == "machines" and most > (stated[subject] or most):
            above.append(subject.name)
        if subject.key == "arrival_rate" and stated[subject] and period < math.inf:
            replaced.append(subject.name)
    if above:
        yield f"some shifts have more machines than the other sheets give {listed(above)}."
    if replaced:
        yield f"a schedule replaces the rate that the other sheets give {listed(replaced)}."
    always = [s.name for s in stated if s.key == "machines" and s not in schedules]
    if always and any(subject.key == "machines" for subject in schedules):
        yield f"no shifts are given for {listed(always)}, so they work around the clock."


def _rounded(number: float) -> float:
    """Without the last digits, which only show a change of units."""
    return float(f"{number:.14g}")
