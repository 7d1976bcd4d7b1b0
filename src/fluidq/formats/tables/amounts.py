"""From the numbers of tables, in any units, to those of a network in one unit of time."""

import re
from fractions import Fraction

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.tables.cells import as_text
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.units import DAY, HOUR, SECONDS, Unit, time_unit
from fluidq.support.arrays import Floats
from fluidq.support.messages import listed, quote

_SERVICE = ("service_time", "service_rate")
_ARRIVALS = ("arrival_rate", "interarrival_time")
_POWERS = {"time": 1, "spread": 1, "rate": -1, "cost": -1}


def choose_time_unit(tables: list[Columns], scheduled: set[Unit], has_shifts: bool) -> str | None:
    """The arrivals' unit, or hours if that is a long one and service takes less than days.

    A column without a unit is in the one unit that the others state, and is refused if they state
    several. `scheduled` holds the units of the arrivals that have schedules.
    """
    service, arrivals = stated_in(tables, _SERVICE), stated_in(tables, _ARRIVALS) | scheduled
    others = stated_in(tables, ("holding_cost", "service_time_deviation", "service_std"))
    stated = service | arrivals or others
    if not stated:
        _mention_units_in_title(tables[0])
        return None
    names = {unit.time for unit in stated}
    bare = [
        (table, key)
        for table in tables
        for key in _SERVICE + _ARRIVALS
        if key in table and np.nansum(table.numbers(key)) > 0 and not stated_in([table], (key,))
    ]
    for table, key in bare:
        example = "min" if key.endswith("time") else "per hour"
        hint = (
            f"Add its unit to the heading, or give it as in "
            f"--column {key}={quote(f'{table.columns[key].heading} ({example})')}."
        )
        if len(names) > 1 or any(u.clock or u.seconds != SECONDS[u.time] for u in stated):
            raise table.header.error(f"{table.heading(key)} has no unit, and needs one. {hint}")
        taken = time_unit(*names)._replace(power=1 if key.endswith("time") else -1)
        table.file.warn(f"{table.heading(key)} has no unit, and is read as {taken}. Wrong? {hint}")
    shortest = min((unit.time for unit in arrivals or stated), key=SECONDS.__getitem__)
    if bare or (len(names) == 1 and all(u.seconds == SECONDS[u.time] for u in stated)):
        chosen = shortest
    elif all(unit.seconds >= DAY for unit in stated):
        chosen = min(names, key=SECONDS.__getitem__)
    else:
        chosen = shortest if arrivals and SECONDS[shortest] < HOUR else "hours"
    if has_shifts:
        _mention_working_time(tables)
    else:
        mention_calendar(tables, chosen, _SERVICE + _ARRIVALS)
    return chosen


def network_numbers(table: Columns, unit: str | None) -> dict[str, Floats]:
    """A table's numbers under the keys of a network file, and its yields. Empty cells are NaN."""
    numbers = {
        key: converted(table, key, unit)
        for key, column in table.columns.items()
        if column.field.kind != "name"
    }
    if "service_rate" in numbers:
        numbers["service_time"] = 1 / numbers.pop("service_rate")
    if "interarrival_time" in numbers:
        numbers["arrival_rate"] = 1 / numbers.pop("interarrival_time")
    if "scrap" in numbers:
        numbers["yield"] = np.round(1 - numbers.pop("scrap"), 15)
    for key in numbers.keys() & {"service_time_deviation", "service_std"}:
        relative = [unit.percent for unit in table.units(key)]
        numbers[key] *= np.where(relative, numbers["service_time"], 1)
    if "service_std" in numbers:
        numbers["service_cv"] = numbers.pop("service_std") / numbers["service_time"]
    for side in "service", "arrival":
        if f"{side}_cv" in numbers:
            numbers[f"{side}_scv"] = numbers.pop(f"{side}_cv") ** 2
    if "base_quantity" in numbers:
        pieces = np.nan_to_num(numbers.pop("base_quantity"), nan=1)
        for key in numbers.keys() & {"service_time", "service_time_deviation"}:
            numbers[key] /= pieces
    return numbers


def columns_in_lots(tables: list[Columns]) -> set[str]:
    """The keys of the numbers that count lots, and must be converted since others count pieces."""
    items = {
        column.field.group: (table.heading(key), {unit.item for unit in table.units(key)})
        for table in reversed(tables)
        for key, column in table.columns.items()
        if column.field.group in ("service_time", "arrival_rate", "initial")
    }
    if "lot_size" not in tables[0] and any("batch_size" in table.floor for table in tables):
        items.pop("service_time", None)  # A time for each batch is then just what is wanted.
    lots = {key for key, (_, found) in items.items() if "lot" in found}
    if not lots or len(lots) == len(items):
        return set()
    routes, subject = tables[0], f"{items[min(lots)][0]} counts lots"
    for key in lots:
        if len(items[key][1]) > 1:
            raise InputError(f"{items[key][0]} counts lots on some rows only. Use pieces on all.")
    pieces = [heading for heading, found in items.values() if "piece" in found]
    if "lot_size" in routes and (pieces or "service_time" in lots):
        routes.file.warn(f"{subject}, and is converted to pieces by {routes.heading('lot_size')}.")
        return lots
    if pieces:
        raise InputError(f'{subject}, but {pieces[0]} counts pieces. Add a column "Lot size".')
    routes.file.warn(f"{subject}, so every other column is taken to count lots too.")
    return set()


def stated_in(tables: list[Columns], keys: tuple[str, ...]) -> set[Unit]:
    """The units of time that some columns state."""
    return {u for t in tables for key in keys if key in t for u in set(t.units(key)) if u.time}


def converted(table: Columns, key: str, target: str | None) -> Floats:
    """A column's numbers in the `target` unit of time."""
    field = table.columns[key].field
    values, units = table.numbers(key, required=key in _SERVICE), table.units(key)
    if field.kind == "share":
        return _shares(table, key, values, np.array([unit.percent for unit in units]))
    if len(currencies := {u.money for u in units if u.money and not u.money.isalpha()}) > 1:
        raise InputError(f"{table.heading(key)} mixes {listed(sorted(currencies))}. Use one.")
    stated = any(unit.time for unit in units)
    factors: dict[tuple[Unit, float], Fraction] = {}
    if not stated and field.kind != "spread" and set(units) == {Unit()}:
        return values
    for index in np.flatnonzero(values > 0).tolist():
        unit = units[index]
        seconds = unit.seconds
        if not seconds and not unit.percent:
            if stated:
                raise InputError(
                    f"{table.place(index)}: {key} is {values[index]:g} with no unit, but other "
                    "rows have one. Add it to the cell or to the heading."
                )
            if field.kind == "spread" and "service_time" in table:  # as the mean beside it
                seconds = table.units("service_time")[index].seconds
        if (unit, seconds) not in factors:
            factor = Fraction(1, 100) if unit.percent else Fraction(1)
            if seconds and target and not unit.percent:
                factor *= (Fraction(seconds) / Fraction(SECONDS[target])) ** _POWERS[field.kind]
            factors[unit, seconds] = factor * Fraction(unit.quantity) ** (
                1 if field.kind == "rate" else -1
            )
        # Multiplying first makes 18 minutes exactly the 0.3 hours that one would type.
        factor = factors[unit, seconds]
        values[index] = values[index] * factor.numerator / factor.denominator
    return values


def _shares(table: Columns, key: str, values: Floats, marked: np.ndarray) -> Floats:
    """Numbers without a per cent sign are all fractions, or all percentages."""
    bare = values[~marked & (values > 0)]
    headed = table.columns[key].unit.percent
    if key == "yield":  # Nobody plans on a yield of 1% or less.
        percent = bool((bare > 1).any())
        if percent and (bare <= 1).any():
            raise InputError(f"{table.heading(key)} mixes fractions and percentages. Use % on all.")
    else:
        percent = headed or bool((bare >= 1).any())
        if len(bare) and ((bare < 1).all() if headed else percent or bare.max() >= 0.25):
            table.file.warn(
                f"{bare.max():g} under {table.heading(key)} is read as "
                f"{bare.max() * (1 if percent else 100):g}%. To be sure, write % in the cells."
            )
    shares = np.where(marked | percent, values / 100, values)
    for index in np.flatnonzero(shares > 1).tolist():
        raise InputError(f"{table.place(index)}: {key} is {values[index]:g}%, above 100%.")
    return shares


def mention_calendar(tables: list[Columns], chosen: str, keys: tuple[str, ...]) -> None:
    """A week has 168 hours only in a shop that never closes."""
    for table in tables:
        for key in (key for key in keys if key in table):
            for name in sorted(
                {u.time for u in table.units(key) if u.seconds == SECONDS.get(u.time)}
            ):
                if SECONDS[name] > HOUR and name != chosen and SECONDS[chosen] < DAY:
                    hours = {"days": 16, "weeks": 40, "months": 160, "years": 2000}.get(name, 7.5)
                    unit = f"{'per ' * key.endswith('rate')}{hours:g} h"
                    table.file.warn(
                        f"in {table.heading(key)}, a {name[:-1]} is taken as "
                        f"{SECONDS[name] / HOUR:g} working hours. If it has {hours:g}, say, give "
                        f"--column {key}={quote(f'{table.columns[key].heading} ({unit})')}."
                    )


def _mention_working_time(tables: list[Columns]) -> None:
    """Arrivals that are given by working time would go on while the shifts stop."""
    for table in tables:
        for key in (key for key in _ARRIVALS if key in table):
            if any(
                u.seconds != SECONDS[u.time] or SECONDS[u.time] == SECONDS["shifts"]
                for u in stated_in([table], (key,))
            ):
                table.file.warn(
                    f"jobs arrive at the rate of {table.heading(key)} around the clock, and not "
                    "only during shifts. Give it by the day or the week, or give it a schedule."
                )


def _mention_units_in_title(table: Columns) -> None:
    for row in table.grid.head:
        title = " ".join(map(as_text, row.cells)).strip()
        if row.number < table.header.row.number and re.search(
            r"\b(in|per) (sec|min|hour|hr|day|week|month|year)", title, re.I
        ):
            table.file.warn(
                f"{table.grid.place(row)}: units in a title are not read: {quote(title)}. Unless "
                "times and rates share one unit, add theirs to the headings."
            )
