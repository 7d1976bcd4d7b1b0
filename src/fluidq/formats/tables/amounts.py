"""From the numbers of tables, in any units, to those of a network in one unit of time."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import Field
from fluidq.formats.tables.shifts import ShiftEntry
from fluidq.formats.tables.time_units import scheduled_units
from fluidq.formats.tables.units import SECONDS, Unit
from fluidq.support.arrays import Bools, Floats
from fluidq.support.messages import listed

# A scrap rate from this fraction up is likelier a small percentage, so it earns a warning.
_LARGE_SCRAP = 0.25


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
    # By what a column gives: its heading, and what its units count. The routes' column comes first.
    headings: dict[str, str] = {}
    items: dict[str, set[str]] = {}
    for table in tables:
        for key, column in table.columns.items():
            group = column.field.group
            if group in ("service_time", "arrival_rate", "initial") and group not in items:
                headings[group] = table.heading(key)
                items[group] = {unit.item for unit in table.units(key)}
    routes = tables[0]
    if "lot_size" not in routes and any("batch_size" in table.floor for table in tables):
        items.pop("service_time", None)  # A time for each batch is then just what is wanted.
    lots = {key for key in items if "lot" in items[key]}
    if not lots or len(lots) == len(items):
        return set()
    for key in sorted(lots):
        if len(items[key]) > 1:
            raise InputError(f"{headings[key]} counts lots on some rows only. Use pieces on all.")
    subject = f"{headings[min(lots)]} counts lots"
    pieces = [headings[key] for key in items if "piece" in items[key]]
    if "lot_size" in routes and (pieces or "service_time" in lots):
        routes.file.warn(f"{subject}, and is converted to pieces by {routes.heading('lot_size')}.")
        return lots
    if pieces:
        raise InputError(f'{subject}, but {pieces[0]} counts pieces. Add a column "Lot size".')
    routes.file.warn(f"{subject}, so every other column is taken to count lots too.")
    return set()


def require_same_items(table: Columns, entries: list[ShiftEntry]) -> None:
    """A schedule is not converted between lots and pieces."""
    units = table.units("service_time") + table.units("service_rate")
    in_lots = any(unit.item == "lot" for unit in units) and "lot_size" not in table
    if any(unit.item and (unit.item == "lot") != in_lots for unit in scheduled_units(entries)):
        items = "lots" if in_lots else "pieces"
        raise InputError(f"the routes count {items}, so the schedule of arrivals must too.")


def converted(table: Columns, key: str, target: str | None) -> Floats:
    """A column's numbers in the `target` unit of time."""
    field, units = table.columns[key].field, table.units(key)
    values = table.numbers(key, required=field.group == "service_time")
    if field.kind == "share":
        return _shares(table, key, values, np.array([unit.percent for unit in units]))
    currencies = {unit.money for unit in units if unit.money and not unit.money.isalpha()}
    if len(currencies) > 1:
        raise InputError(f"{table.heading(key)} mixes {listed(sorted(currencies))}. Use one.")
    is_stated = any(unit.time for unit in units)
    service_units = table.units("service_time") if field.kind == "spread" else []
    for index in np.flatnonzero(values > 0).tolist():
        unit = units[index]
        if not unit.seconds and not unit.percent:
            if is_stated:
                raise table.error(
                    index,
                    f"{key} is {values[index]:g} with no unit, but other rows have one. Add it to "
                    "the cell or to the heading.",
                )
            if service_units:  # A spread is in the unit of the mean beside it.
                unit = unit._replace(seconds=service_units[index].seconds)
        # Multiplying first makes 18 minutes exactly the 0.3 hours that one would type.
        factor = _factor(unit, field, target)
        values[index] = values[index] * factor.numerator / factor.denominator
    return values


@lru_cache(maxsize=256)
def _factor(unit: Unit, field: Field, target: str | None) -> Fraction:
    factor = Fraction(unit.quantity) ** (1 if field.kind == "rate" else -1)
    if unit.percent:
        return factor / 100
    if unit.seconds and target:
        factor *= (Fraction(unit.seconds) / Fraction(SECONDS[target])) ** field.power
    return factor


def _shares(table: Columns, key: str, values: Floats, marked: Bools) -> Floats:
    """Numbers without a per cent sign are all fractions, or all percentages."""
    bare = values[~marked & (values > 0)]
    headed = table.columns[key].unit.percent
    if key == "yield":  # Nobody plans on a yield of 1% or less.
        percent = bool((bare > 1).any())
        if percent and (bare <= 1).any():
            raise InputError(f"{table.heading(key)} mixes fractions and percentages. Use % on all.")
    else:
        percent = headed or bool((bare >= 1).any())
        is_doubtful = (bare < 1).all() if headed else (bare >= _LARGE_SCRAP).any()
        if len(bare) and is_doubtful:
            table.file.warn(
                f"{bare.max():g} under {table.heading(key)} is read as "
                f"{bare.max() * (1 if percent else 100):g}%. To be sure, write % in the cells."
            )
    shares = np.where(marked | percent, values / 100, values)
    if (shares > 1).any():
        index = int((shares > 1).argmax())
        raise table.error(index, f"{key} is {values[index]:g}%, above 100%.")
    return shares
