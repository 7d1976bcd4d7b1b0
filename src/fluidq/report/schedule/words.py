"""The sentences and the cells that the terminal and the page share."""

import math
from datetime import datetime, time, timedelta
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from fluidq.formats.books.moments import Moment
from fluidq.network import Network
from fluidq.network.book import ANY, first_machines
from fluidq.objective import SCHEDULE_OBJECTIVES
from fluidq.support.arrays import Ints
from fluidq.support.messages import counted, in_unit

if TYPE_CHECKING:
    from fluidq.api.schedule import OrderSchedule

# A gap below this is rounding.
_OPTIMAL_GAP = 1e-9


class TextTable(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    # The positions of the columns that hold names
    names: list[int]


def number_text(value: float) -> str:
    """Four significant digits, or all those before the point."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"


def moment_text(moment: Moment | None, is_end: bool = False) -> str:
    """An end at midnight is written as 24:00, on the day that it ends."""
    if not isinstance(moment, datetime):
        return "" if moment is None or math.isnan(moment) else number_text(moment)
    moment += timedelta(seconds=30)  # to the nearest minute
    if is_end and moment.time() < time(0, 1):
        return f"{moment - timedelta(days=1):%a %Y-%m-%d} 24:00"
    return f"{moment:%a %Y-%m-%d %H:%M}"


def _span_text(unit_seconds: float, value: float) -> str:
    """A time between two dates, in its two largest units, such as "6 d 15 h"."""
    hours, minutes = divmod(max(round(value * unit_seconds / 60), 1), 60)
    if hours >= 24:
        return f"{hours // 24:,} d {hours % 24} h"
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def machine_name(network: Network, j: int, machine: int) -> str:
    """Its server's name, with its number if the server has several."""
    if machine == ANY or network.most_machines[j] == 1:
        return network.servers[j]
    return f"{network.servers[j]} #{machine - first_machines(network)[j] + 1}"


def headline(result: "OrderSchedule") -> str:
    tables = result.tables
    orders, late = counted(len(tables.finishes), "order"), int((tables.tardiness > 0).sum())
    finished = moment_text(result.finished, is_end=True)
    if not isinstance(result.finished, datetime):
        finished = in_unit(f"time {finished}", result.network.time_unit)
    if late:
        return f"{late:,} of {orders} will be late. The last job ends at {finished}."
    if math.isfinite(tables.book.of_orders("due").min()):
        return f"No order is late. The last job of {orders} ends at {finished}."
    return f"The last job of {orders} ends at {finished}."


def proof(result: "OrderSchedule") -> str:
    value = f"The {SCHEDULE_OBJECTIVES[result.objective]} is {number_text(result.value)}"
    if result.objective != "cost":
        value = in_unit(value, result.network.time_unit)
    if result.gap is None:
        return f"{value}. No bound above 0 was proved."
    if result.gap < _OPTIMAL_GAP:
        return f"{value}, which is proved to be the least possible."
    bound = number_text(result.bound)
    return f"{value}. No schedule is below {bound}, so the gap is at most {result.gap:.2%}."


def order_table(result: "OrderSchedule", orders: Ints) -> TextTable:
    """The rows of some orders, without the columns that are empty."""
    table = {key: column[orders].tolist() for key, column in result.tables.orders.items()}
    late_by, late_text = in_unit("late by", result.network.time_unit), number_text
    if isinstance(result.start, datetime):
        late_by, late_text = "late by", partial(_span_text, result.tables.dated.calendar.seconds)
    chances = table.get("on_time_chance", [])
    columns = {
        "order": table["order"],
        late_by: [late_text(late) if late else "" for late in table["tardiness"]],
        "product": table["product"],
        "quantity": [f"{quantity:,}" for quantity in table["quantity"]],
        "due": [moment_text(due, is_end=True) for due in table["due"]],
        "finished": [moment_text(end, is_end=True) for end in table["finished"]],
        "on time": ["" if math.isnan(chance) else f"{chance:.0%}" for chance in chances],
        "90% by": [moment_text(end, is_end=True) for end in table.get("finished_p90", [])],
        "waits most for": [server or "" for server in table["waits_for"]],
    }
    shown = {heading: cells for heading, cells in columns.items() if any(cells)}
    names = [k for k, text in enumerate(shown) if text in ("order", "product", "waits most for")]
    return TextTable(list(shown), [list(row) for row in zip(*shown.values(), strict=True)], names)
