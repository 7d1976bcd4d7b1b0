"""A fab's orders and its current lots, as products."""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from fluidq.formats.smt2020.folder import Folder, known_names, minutes, step_numbers
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.steps import class_names
from fluidq.support.arrays import Floats
from fluidq.support.messages import quote

# The wafers in a lot, for a part that has no orders
_STANDARD_LOT = 25
# An order that repeats for so many minutes, eight years, outlasts the testbed's own runs.
_ENDLESS = 8 * 365 * 1440

# A part's classes, as a network file has them, by step number
Steps = dict[str, dict[str, Any]]


class FabOrder(NamedTuple):
    """`lead_time` is in minutes, or NaN."""

    name: str
    part: str
    rate: float
    pieces: float
    regular: bool  # whether its lots come at fixed intervals
    priority: float
    lead_time: float


def read_orders(fab: Folder, parts: dict[str, str]) -> list[FabOrder]:
    columns = ("PART", "PIECES", "REPEAT", "RUNITS", "LOTSPERRPT")
    optional = ("LOT", "RDIST", "PRIOR", "START", "DUE", "RPT#")
    with fab.table("order.txt", columns, optional, "order") as table:
        part = known_names(table, "PART", parts)
        lots = table.numbers("LOTSPERRPT", required=True, positive=True)
        interval = minutes(table, "REPEAT", "RUNITS", required=True)
        ending = int(np.count_nonzero(table.numbers("RPT#") * interval < _ENDLESS))
        fab.leave_out("RPT#: the end of an order; its lots arrive for ever", ending, "order")
        names = zip(table.texts("LOT"), part, strict=True)
        rows = zip(
            class_names(("", lot_name or part_name) for lot_name, part_name in names),
            part,
            lots / interval,
            table.numbers("PIECES", required=True, positive=True),
            np.array(table.texts("RDIST")) == "constant",
            np.nan_to_num(table.numbers("PRIOR")),
            _until_due(table),
            strict=True,
        )
        return list(map(FabOrder._make, rows))


def lot_size(orders: list[FabOrder]) -> float:
    """The mean pieces in a lot."""
    rate = sum(order.rate for order in orders)
    return sum(order.rate * order.pieces for order in orders) / rate if rate else _STANDARD_LOT


def add_arrivals(orders: list[FabOrder], routes: dict[str, Steps]) -> list[dict[str, Any]]:
    """Join each part's orders into one stream at its first step, and return them as products."""
    products = []
    for order in orders:
        first = next(iter(routes[order.part].values()))
        of_part = [other for other in orders if other.part == order.part]
        first["arrival_rate"] = sum(other.rate for other in of_part)
        first["arrival_scv"] = 0 if all(other.regular for other in of_part) else 1
        due = {"lead_time": order.lead_time} if order.lead_time > 0 else {}
        share = order.rate / first["arrival_rate"]
        place = {"name": order.name, "enters": first["name"], "share": share}
        products.append(place | {"priority": order.priority} | due)
    return products


def add_current_lots(
    fab: Folder, routes: dict[str, Steps], orders: list[FabOrder], products: list[dict[str, Any]]
) -> None:
    """A lot belongs to the first order of its part that has its priority."""
    if not fab.find("WIP.txt"):
        return
    product_of: dict[tuple[str, float], dict[str, Any]] = {}
    for order, product in zip(orders, products, strict=True):
        product_of.setdefault((order.part, order.priority), product)
    with fab.table("WIP.txt", ("PART", "CURSTEP"), ("PRIOR", "START", "DUE"), "lot") as lots:
        rows = zip(
            known_names(lots, "PART", routes),
            step_numbers(lots, "CURSTEP", required=True),
            np.nan_to_num(lots.numbers("PRIOR")),
            _until_due(lots).tolist(),
            strict=True,
        )
        for index, (part, step, priority, due) in enumerate(rows):
            if step not in routes[part]:
                raise lots.error(index, f"CURSTEP {quote(step)} is not a step of {quote(part)}.")
            entry, product = routes[part][step], product_of.get((part, priority), {})
            entry["initial"] = entry.get("initial", 0) + 1
            if "lead_time" in product and np.isfinite(due):
                product.setdefault("jobs", []).append([entry["name"], round(due, 2)])


def _until_due(table: Columns) -> Floats:
    """The minutes from START to DUE, or NaN where either is empty."""
    start, due = (
        np.array([_date(table, index, key, text) for index, text in enumerate(table.texts(key))])
        for key in ("START", "DUE")
    )
    return due - start


def _date(table: Columns, index: int, key: str, text: str) -> float:
    for form in ("%m/%d/%y %H:%M:%S", "%m/%d/%Y %H:%M:%S", "%m/%d/%Y %H:%M", "%Y-%m-%d %H:%M:%S"):
        try:
            return (datetime.strptime(text, form) - datetime(2000, 1, 1)).total_seconds() / 60
        except ValueError:
            continue
    if text:
        raise table.error(index, f"{key} is {quote(text)}, and must be as in 01/31/18 07:29:20.")
    return np.nan
