"""Choosing the network's one unit of time, and saying what was assumed about the others."""

import re
from itertools import product

import numpy as np

from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.shifts import ShiftEntry
from fluidq.formats.tables.units import DAY, HOUR, SECONDS, Unit, time_unit
from fluidq.formats.tables.unread import column_flag
from fluidq.support.messages import quote

_SERVICE_KEYS = ("service_time", "service_rate")
_ARRIVAL_KEYS = ("arrival_rate", "interarrival_time")
SERVICE_AND_ARRIVALS = _SERVICE_KEYS + _ARRIVAL_KEYS
# The working hours that a message gives as an example. Any other unit gets those of a shift.
_EXAMPLE_HOURS = {"days": 16, "weeks": 40, "months": 160, "years": 2000}
_EXAMPLE_SHIFT = 7.5
_UNIT_IN_WORDS = re.compile(r"\b(in|per) (sec|min|hour|hr|day|week|month|year)", re.I)


def choose_time_unit(tables: list[Columns], entries: list[ShiftEntry]) -> str | None:
    """The arrivals' unit, or hours if that is a long one and service takes less than days."""
    arrivals = stated_in(tables, _ARRIVAL_KEYS) | scheduled_units(entries)
    others = stated_in(tables, ("holding_cost", "service_time_deviation", "service_std"))
    stated = stated_in(tables, _SERVICE_KEYS) | arrivals or others
    if not stated:
        return _unit_without_any_stated(tables[0], entries)
    names = {unit.time for unit in stated}
    is_one_unit = len(names) == 1 and all(unit.has_usual_length for unit in stated)
    _settle_columns_without_unit(tables, stated if is_one_unit else set())
    shortest = min((unit.time for unit in arrivals or stated), key=SECONDS.__getitem__)
    if is_one_unit or all(unit.seconds >= DAY for unit in stated):
        chosen = min(names, key=SECONDS.__getitem__)
    else:
        chosen = shortest if arrivals and SECONDS[shortest] < HOUR else "hours"
    if any(entry.subject.key == "machines" for entry in entries):
        _mention_working_time(tables)
    else:
        mention_calendar(tables, chosen, SERVICE_AND_ARRIVALS)
    return chosen


def stated_in(tables: list[Columns], keys: tuple[str, ...]) -> set[Unit]:
    """The units of time that some columns state."""
    return {unit for table in tables for key in keys for unit in table.units(key) if unit.time}


def scheduled_units(entries: list[ShiftEntry]) -> set[Unit]:
    """The units of the arrival rates in schedules."""
    return {entry.value.unit for entry in entries if entry.value and entry.value.unit.time}


def mention_calendar(tables: list[Columns], chosen: str, keys: tuple[str, ...]) -> None:
    """A week has 168 hours only in a shop that never closes."""
    if SECONDS[chosen] >= DAY:
        return
    for table, key in product(tables, keys):
        names = {unit.time for unit in table.units(key) if unit.has_usual_length} - {chosen}
        for name in sorted(name for name in names if SECONDS[name] > HOUR):
            hours = _EXAMPLE_HOURS.get(name, _EXAMPLE_SHIFT)
            unit = f"per {hours:g} h" if key.endswith("rate") else f"{hours:g} h"
            table.file.warn(
                f"in {table.heading(key)}, a {name[:-1]} is taken as {SECONDS[name] / HOUR:g} "
                f"working hours. If it has {hours:g}, say, give "
                f"{column_flag(key, table.columns[key].heading, unit)}."
            )


def _unit_without_any_stated(table: Columns, entries: list[ShiftEntry]) -> str | None:
    """None, unless the shifts have times with a unit, and so need one for the network."""
    for row in table.grid.above(table.header.row):
        if _UNIT_IN_WORDS.search(title := " ".join(row.texts)):
            table.grid.warn(
                f"units in a title are not read: {quote(title)}. Unless times and rates share one "
                "unit, add theirs to the headings.",
                row,
            )
    if not any(entry.stretch.has_unit for entry in entries):
        return None
    table.file.warn(
        "the shifts go by the clock, so times and rates with no unit are read in hours. "
        'Wrong? Add theirs to the headings, as in "service_time (min)".'
    )
    return "hours"


def _settle_columns_without_unit(tables: list[Columns], shared: set[Unit]) -> None:
    """Such a column takes the unit that the others have `shared`, and is refused if none is."""
    for table, key in product(tables, SERVICE_AND_ARRIVALS):
        if not np.nansum(table.numbers(key)) > 0 or stated_in([table], (key,)):
            continue
        column = table.columns[key]
        flag = column_flag(key, column.heading, "min" if key.endswith("time") else "per hour")
        hint = f"Add its unit to the heading, or give it as in {flag}."
        if not shared or any(unit.clock for unit in shared):
            raise table.header.error(f"{table.heading(key)} has no unit, and needs one. {hint}")
        taken = time_unit(min(shared).time)._replace(power=column.field.power)
        table.file.warn(f"{table.heading(key)} has no unit, and is read as {taken}. Wrong? {hint}")


def _mention_working_time(tables: list[Columns]) -> None:
    """Arrivals that are given by working time would go on while the shifts stop."""
    for table, key in product(tables, _ARRIVAL_KEYS):
        units = stated_in([table], (key,))
        if any(not unit.has_usual_length or unit.seconds == SECONDS["shifts"] for unit in units):
            table.file.warn(
                f"jobs arrive at the rate of {table.heading(key)} around the clock, and not only "
                "during shifts. Give it by the day or the week, or give it a schedule."
            )
