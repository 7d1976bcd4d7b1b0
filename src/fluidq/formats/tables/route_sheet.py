"""Choosing the sheet, or the separator, that gives the routes, and requiring its columns."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.kinds import Kind, kind_of
from fluidq.formats.tables.alternatives import add_alternate_columns, with_numbered_servers
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import CHOSEN, FLOOR_FIELDS, KEY, ROUTE_FIELDS
from fluidq.formats.tables.grid import HEAD_ROWS, Grid, only_sheet
from fluidq.formats.tables.header import Column, Header, find_header
from fluidq.formats.tables.layout import add_products_from_titles, tidy_rows
from fluidq.formats.tables.matrix import is_named_as_skills, server_columns
from fluidq.formats.tables.numbers import is_number
from fluidq.formats.tables.rosters import is_named_as_shifts
from fluidq.formats.tables.unread import (
    column_flag,
    missing_column,
    no_header,
    refuse_misspelled_keys,
)
from fluidq.network.checks import MAX_ACTIVITIES, MAX_CLASSES
from fluidq.network.names import key_suggestion
from fluidq.support.messages import listed, quote

_USUAL = ("product", "step", "server", "service_time")
# A date with a time of day
_MOMENT = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}[ T]+\d{1,2}:\d\d")


class _Merit(NamedTuple):
    """How well a header suits a route table, with the weightiest reason first."""

    has_steps: bool  # which is enough beside a sheet of skills
    is_whole: bool  # with a server and a time
    usual_columns: int
    has_keys: bool  # whether the usual columns are headed by their keys


def find_route_sheet(grids: list[Grid], chosen: Mapping[str, str]) -> Columns:
    """The tidied rows of the grid that suits best. Other sheets may supply what it lacks."""
    keys = [field.key for field in ROUTE_FIELDS + FLOOR_FIELDS]
    for key in chosen:
        if key not in keys:
            raise InputError(f"--column: unknown key {quote(key)}. {key_suggestion(key, keys)}")
    grids = [grid for grid in grids if not grid.hidden]
    headers = [with_numbered_servers(find_header(grid, ROUTE_FIELDS, chosen)) for grid in grids]
    header, servers = _best(headers)
    if len(header.columns) + len(servers) < 2:
        raise _unknown_headings(grids)
    refuse_misspelled_keys(header, tuple(f for f in ROUTE_FIELDS if chosen.get(f.key) != ""))
    # A numbered step may have a row for each of its servers, and any step may have a total.
    most_steps = MAX_ACTIVITIES if "operation_number" in header.columns else MAX_CLASSES
    table = Columns(header, header.grid.body(header.row, most_steps + MAX_CLASSES))
    if len(table.rows) == most_steps + MAX_CLASSES:
        raise InputError(
            f"the table has more steps than the limit of {MAX_CLASSES:,} classes, or of "
            f"{MAX_ACTIVITIES:,} activities."
        )
    table.columns |= servers
    add_alternate_columns(table)
    if not servers and not (header.grid.sheet and len(headers) > 1):
        require_server_and_time(table, chosen)
    if _merit(header).is_whole:
        only_sheet(
            [other.grid for other in headers if _merit(other) == _merit(header)],
            "such a table",
            ' If each has other products, copy them into one, with a column "product".',
        )
    if "product" not in table:
        add_products_from_titles(table)
    tidy_rows(table)
    if not table.rows:
        raise InputError("there are no rows under the header. Add one for each step.")
    return table


def require_server_and_time(table: Columns, chosen: Mapping[str, str]) -> None:
    """Refuse a table that lacks either, where no skills make up for it."""
    for key in ("server", "service_time"):
        if key not in table.header.groups:
            require_chosen(table.header, table.columns.values(), {key: chosen.get(key, "")})
            if key == "service_time":
                _refuse_event_log(table)
            raise missing_column(table, key, table.unread().values())


def require_chosen(header: Header, read: Iterable[Column], chosen: Mapping[str, str]) -> None:
    """Refuse a `--column` that is not among the columns `read` from any sheet."""
    found = {column.field.key for column in read if column.rank == CHOSEN}
    for key, heading in chosen.items():
        if not heading or key in found:
            continue
        if any(rival.rank == CHOSEN for rival in header.rivals) or heading in header.row.cells:
            raise header.error(f"{column_flag(key, heading)} clashes with another --column.")
        raise header.error(
            f"there is no heading {quote(heading)} to read as {key}. "
            f"The headings are {listed(header.row.texts, most=20)}."
        )


def is_named_otherwise(grid: Grid) -> bool:
    """Whether a sheet's name says that it holds skills or shifts."""
    return bool(grid.sheet) and (is_named_as_skills(grid) or is_named_as_shifts(grid))


def _unknown_headings(grids: list[Grid]) -> InputError:
    """The complaint about a file in which too few headings were understood."""
    rows = [(grid, row) for grid in grids if grid.separator != " " for row in grid.head]
    rows = [(g, row) for g, row in rows if row.filled[1:] and not any(map(is_number, row.cells))]
    if not rows:
        return no_header(
            f"{listed(_USUAL)}, or use the usual words for them. Name any other heading as in "
            '--column service_time="Std hrs"'
        )
    grid, row = max(rows, key=lambda pair: len(pair[1].filled))
    return grid.error(
        row,
        f"the headings {listed(row.texts, most=20)} are not understood. Say which holds what, as "
        'in --column server="HEADING", for each of product, step, server, service_time and '
        "arrival_rate that the table has.",
    )


def _refuse_event_log(table: Columns) -> None:
    """Two columns of moments, and none of durations, tell what happened and not what is planned."""
    moments = [
        heading
        for position, heading in table.unread().items()
        if any(_MOMENT.match(row.text(position)) for row in table.rows[:HEAD_ROWS])
    ]
    if len(moments) > 1 or kind_of(table.file.path) is Kind.LOG:
        times = f", with its times in {listed(moments)}" if moments else ""
        raise InputError(
            f"this is an event log, with a row for each job and step{times}. A route table has "
            "one row for each step of each product, with its mean service_time."
        )


def _best(headers: list[Header]) -> tuple[Header, dict[str, Column]]:
    """The best header, with its columns of servers if it is that of a matrix of skills."""
    ranked = sorted(headers, key=lambda h: (_merit(h), len(h.columns)), reverse=True)
    best = _merit(ranked[0])
    if best.is_whole and best.has_steps:
        return ranked[0], {}
    pairs = [(header, server_columns(header) if header.columns else {}) for header in ranked]
    # A matrix gives the routes itself, unless another sheet lists them.
    for header, servers in pairs:
        if header.grid.sheet and not servers and _lists_routes(header):
            return header, {}
    if best.is_whole:
        return ranked[0], {}
    return next((pair for pair in pairs if pair[1]), pairs[0])


def _lists_routes(header: Header) -> bool:
    """Whether a sheet has steps, and is no list of the jobs that wait at them."""
    has_numbers = header.groups & {"service_time", "arrival_rate", "holding_cost"}
    is_all_read = len(header.columns) == len(header.row.filled) and "initial" not in header.groups
    is_routes = bool(has_numbers) or is_all_read or "rout" in header.grid.sheet.lower()
    return _merit(header).has_steps and is_routes


def _merit(header: Header) -> _Merit:
    has = header.groups | ({"step"} if "operation_number" in header.columns else set())
    has_keys = all(key in header.columns and header.columns[key].rank <= KEY for key in _USUAL)
    is_whole = has >= {"server", "service_time"}
    has_steps = is_whole or "step" in has or has >= {"product", "service_time"}
    has_steps = has_keys or (has_steps and not is_named_otherwise(header.grid))
    return _Merit(has_steps, is_whole, len(has & set(_USUAL)), has_keys)
