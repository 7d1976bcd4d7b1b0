"""Choosing the sheet, or the separator, that gives the routes, and requiring its columns."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.kinds import Kind, kind_of
from fluidq.formats.tables.alternatives import add_alternate_columns, with_numbered_servers
from fluidq.formats.tables.cells import as_text
from fluidq.formats.tables.columns import Columns, missing_column, no_header, refuse_slips
from fluidq.formats.tables.fields import CHOSEN, FLOOR_FIELDS, KEY, ROUTE_FIELDS
from fluidq.formats.tables.grid import HEAD_ROWS, Grid, only_sheet
from fluidq.formats.tables.header import Column, Header, find_header
from fluidq.formats.tables.layout import add_products_from_titles, tidy_rows
from fluidq.formats.tables.matrix import is_named_as_skills, server_columns
from fluidq.formats.tables.numbers import number_values
from fluidq.formats.tables.rosters import is_named_as_shifts
from fluidq.formats.text import InputFile
from fluidq.network.checks import MAX_ACTIVITIES, MAX_CLASSES
from fluidq.network.names import key_suggestion
from fluidq.support.messages import listed, quote

_USUAL = ("product", "step", "server", "service_time")
# A date with a time of day
_MOMENT = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}[ T]+\d{1,2}:\d\d")


class _Merit(NamedTuple):
    """How well a header suits a route table, with the weightiest reason first."""

    has_steps: bool  # which is enough beside a sheet of skills
    is_whole: bool
    usual_columns: int
    has_keys: bool


def route_table(file: InputFile, tables: list[Grid], chosen: Mapping[str, str]) -> Columns:
    """The tidied rows of the table that suits best. Other sheets may supply what it lacks."""
    keys = [field.key for field in ROUTE_FIELDS + FLOOR_FIELDS]
    if unknown := [key for key in chosen if key not in keys]:
        key = unknown[0]
        raise InputError(f"--column: unknown key {quote(key)}. {key_suggestion(key, keys)}")
    headers = [find_header(table, ROUTE_FIELDS, chosen) for table in tables if not table.hidden]
    headers = list(map(with_numbered_servers, headers))
    header, servers = _best(headers, file)
    if len(header.columns) + len(servers) < 2:
        raise _unknown_headings([header.grid for header in headers])
    refuse_slips(header, tuple(field for field in ROUTE_FIELDS if chosen.get(field.key) != ""))
    # There is room for totals, and a numbered step may have a row for each of its servers.
    most_rows = MAX_CLASSES + (
        MAX_ACTIVITIES if "operation_number" in header.columns else MAX_CLASSES
    )
    table = Columns(file, header, most_rows)
    if len(table.rows) == most_rows:
        raise InputError(
            f"the table has more steps than the limit of {MAX_CLASSES:,} classes, or of "
            f"{MAX_ACTIVITIES:,} activities."
        )
    table.columns |= servers
    add_alternate_columns(table)
    if not servers and not (header.grid.sheet and len(headers) > 1):
        require_server_and_time(table, chosen)
    if (merit := _merit(header)).is_whole:
        only_sheet(
            [other.grid for other in headers if _merit(other) == merit],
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
        if heading and key not in found:
            if any(rival.rank == CHOSEN for rival in header.rivals) or heading in header.row.cells:
                raise header.error(
                    f"--column {key}={quote(heading)} clashes with another --column."
                )
            headings = (as_text(cell) for cell in header.row.cells if cell != "")
            raise header.error(
                f"there is no heading {quote(heading)} to read as {key}. "
                f"The headings are {listed(headings, most=20)}."
            )


def is_named_otherwise(table: Grid) -> bool:
    """Whether a sheet's name says that it holds skills or shifts."""
    return bool(table.sheet) and (is_named_as_skills(table) or is_named_as_shifts(table))


def _unknown_headings(tables: list[Grid]) -> InputError:
    """The complaint about a file in which too few headings were understood."""
    rows = [
        (table, row)
        for table in tables
        for row in table.head
        if table.separator != " " and not any(number_values(cell) for cell in row.cells)
    ]
    table, row = max(rows, key=lambda pair: len(pair[1].filled), default=(None, None))
    if table is None or row is None or len(row.filled) < 2:
        return no_header(
            f"{listed(_USUAL)}, or use the usual words for them. Name any other heading as in "
            '--column service_time="Std hrs"'
        )
    headings = (row.text(column) for column in row.filled)
    return InputError(
        f"{table.place(row)}: the headings {listed(headings, most=20)} are not understood. Say "
        'which holds what, as in --column server="HEADING", for each of product, step, server, '
        "service_time and arrival_rate that the table has."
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


def _best(headers: list[Header], file: InputFile) -> tuple[Header, dict[str, Column]]:
    """The best header, with its columns of servers if it is that of a matrix of skills."""
    ranked = sorted(headers, key=lambda h: (_merit(h), len(h.columns)), reverse=True)
    if _merit(ranked[0]).is_whole and _merit(ranked[0]).has_steps:
        return ranked[0], {}
    pairs = [(header, server_columns(header, file) if header.columns else {}) for header in ranked]
    # A matrix gives the routes itself, unless another sheet has steps, and is no list of jobs.
    for header, servers in pairs if ranked[0].grid.sheet else ():
        has_numbers = header.groups & {"service_time", "arrival_rate", "holding_cost"}
        is_all_read = (
            len(header.columns) == len(header.row.filled) and "initial" not in header.groups
        )
        is_routes = has_numbers or is_all_read or "rout" in header.grid.sheet.lower()
        if _merit(header).has_steps and is_routes and not servers:
            return header, {}
    if _merit(ranked[0]).is_whole:
        return ranked[0], {}
    return next((pair for pair in pairs if pair[1]), pairs[0])


def _merit(header: Header) -> _Merit:
    has = header.groups | ({"step"} if "operation_number" in header.columns else set())
    has_keys = all(key in header.columns and header.columns[key].rank <= KEY for key in _USUAL)
    is_whole = has >= {"server", "service_time"}
    has_steps = is_whole or "step" in has or has >= {"product", "service_time"}
    has_steps = has_keys or (has_steps and not is_named_otherwise(header.grid))
    return _Merit(has_steps, is_whole, len(has & set(_USUAL)), has_keys)
