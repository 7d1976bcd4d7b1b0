"""The sentences and the cells that the terminal and the page share."""

import math
from datetime import datetime, time, timedelta
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fluidq.formats.books.moments import Moment
from fluidq.network import Network
from fluidq.network.book import ANY, first_machines
from fluidq.objective import SCHEDULE_OBJECTIVES
from fluidq.support.arrays import Ints
from fluidq.support.messages import counted, in_unit, listed, quote

if TYPE_CHECKING:
    from fluidq.api.schedule import OrderSchedule

# A gap below this is rounding.
_OPTIMAL_GAP = 1e-9
# A sentence names so many of the orders that have moved. The table of orders has them all.
_MOVES_NAMED = 5

WAITS_HEADING = "waits most for"
WAITS_MEANING = (
    f'"{WAITS_HEADING}" is the server before which an order stands still longest, in working time.'
)
LOAD_TITLE = "Load from the start until the last job ends"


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


def _duration_text(result: "OrderSchedule", duration: float) -> str:
    """With dates it is in its two largest units, such as "6 d 15 h"."""
    if not isinstance(result.start, datetime):
        return number_text(duration)
    seconds = duration * result.tables.dated.calendar.seconds
    hours, minutes = divmod(max(round(seconds / 60), 1), 60)
    if hours >= 24:
        return f"{hours // 24:,} d {hours % 24} h"
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def _change_text(result: "OrderSchedule", change: float) -> str:
    if math.isnan(change):
        return "new"
    if change == 0:
        return ""
    return ("+" if change > 0 else "-") + _duration_text(result, abs(change))


def _share_text(share: float) -> str:
    return "" if math.isnan(share) else f"{share:.0%}"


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


def changes(result: "OrderSchedule") -> list[str]:
    """What a re-plan does to the orders of the previous schedule. The largest moves come first."""
    tables = result.tables
    if "finish_change" not in tables.orders:
        return []
    names, change, is_late = tables.orders["order"], tables.finish_change, tables.tardiness > 0
    by_move = np.argsort(-np.abs(change), kind="stable")[: np.count_nonzero(~np.isnan(change))]
    sentences = []
    for label, is_so in (
        ("Newly late", is_late & ~tables.was_late),
        ("No longer late", tables.was_late & ~is_late),
    ):
        if len(orders := by_move[is_so[by_move]]):
            sentences.append(f"{label}: {listed(names[orders], _MOVES_NAMED)}.")
    for label, is_so in ("later", change > 0), ("earlier", change < 0):
        if len(orders := by_move[is_so[by_move]]):
            shown, rest = orders[:_MOVES_NAMED], len(orders) - _MOVES_NAMED
            moves = ", ".join(f"{quote(names[k])} {_change_text(result, change[k])}" for k in shown)
            more = f" and {rest:,} more" if rest > 0 else ""
            sentences.append(f"Finishing {label} than before: {moves}{more}.")
    return sentences or ["No order's finish has moved since the previous schedule."]


def order_table(result: "OrderSchedule", orders: Ints) -> TextTable:
    table = {key: column[orders].tolist() for key, column in result.tables.orders.items()}
    unit = None if isinstance(result.start, datetime) else result.network.time_unit
    late_by = [_duration_text(result, late) if late else "" for late in table["tardiness"]]
    moved = [_change_text(result, change) for change in table.get("finish_change", [])]
    columns = {
        "order": table["order"],
        in_unit("late by", unit): late_by,
        "product": table["product"],
        "quantity": [f"{quantity:,}" for quantity in table["quantity"]],
        "due": _end_texts(table["due"]),
        "finished": _end_texts(table["finished"]),
        in_unit("moved", unit): moved,
        "on time": [*map(_share_text, table.get("on_time_chance", []))],
        "90% by": _end_texts(table.get("finished_p90", [])),
        WAITS_HEADING: [server or "" for server in table["waits_for"]],
    }
    return _text_table(columns, names=("order", "product", WAITS_HEADING))


def load_table(result: "OrderSchedule") -> TextTable:
    table = {key: column.tolist() for key, column in result.tables.servers.items()}
    columns = {
        "server": table["server"],
        "load": [*map(_share_text, table["load"])],
        "in setups": [_share_text(share) if share else "" for share in table["setup_load"]],
        "work ends": _end_texts(table["finished"]),
    }
    return _text_table(columns, names=("server",))


def _end_texts(moments: list[Moment | None]) -> list[str]:
    return [moment_text(moment, is_end=True) for moment in moments]


def _text_table(columns: dict[str, list[str]], names: tuple[str, ...]) -> TextTable:
    """The columns that are empty are left out."""
    shown = {heading: cells for heading, cells in columns.items() if any(cells)}
    rows = [list(row) for row in zip(*shown.values(), strict=True)]
    return TextTable(list(shown), rows, [k for k, heading in enumerate(shown) if heading in names])
