"""Route tables: a row for each step of each product, and the sheets beside them."""

from collections.abc import Mapping
from typing import Any

from fluidq.formats.books.fields import without_book_sheets
from fluidq.formats.event_logs.fields import refuse_event_log
from fluidq.formats.tables.columns import Columns, Reading
from fluidq.formats.tables.description import describe_routes
from fluidq.formats.tables.fields import FLOOR_FIELD, ROUTE_FIELDS, SERVICE_TIME
from fluidq.formats.tables.floor import FloorReader
from fluidq.formats.tables.floor_columns import claim_floor_columns
from fluidq.formats.tables.grid import Grid, mention_sheets, read_grids
from fluidq.formats.tables.matrix import SKILLS, is_named_as_skills
from fluidq.formats.tables.rosters import is_of_other_times
from fluidq.formats.tables.route_sheet import (
    find_route_sheet,
    is_named_otherwise,
    require_chosen,
    require_server_and_time,
)
from fluidq.formats.tables.route_table import RouteTable
from fluidq.formats.tables.sheets import floor_sheet, list_sheets
from fluidq.formats.tables.shifts import read_shifts, shift_sheets
from fluidq.formats.tables.skills import add_skills_from_columns, add_skills_from_sheet
from fluidq.formats.tables.steps import RouteStep, check_servers, read_steps
from fluidq.formats.tables.unread import mention_unread_columns
from fluidq.formats.text import InputFile
from fluidq.network.names import NameIndex, spellings
from fluidq.support.messages import quote

_OTHER_SHEETS = (
    ' A sheet of machines needs the headings "server" and "machines", and one of products '
    '"product" and "arrival_rate", or their usual words, or --column. A sheet named "Skills" needs '
    'steps down the side and servers across the top, and one named "Shifts" the headings "server", '
    '"from", "to" and "machines". A sheet of jobs waiting is read by --states.'
)


def read_routes(file: InputFile, chosen: Mapping[str, str]) -> tuple[dict[str, Any], list[Reading]]:
    """Turn a route table into the shape of a network file. Each step becomes a class."""
    grids = without_book_sheets(read_grids(file, hidden=True))
    if not chosen:
        refuse_event_log(grids)
    table = find_route_sheet(grids, chosen)
    others = [grid for grid in grids if grid.sheet and grid is not table.grid]
    for grid in others:
        if grid.hidden and is_named_otherwise(grid):
            file.warn(f"the sheet {quote(grid.sheet)} is hidden, so it is not read.")
    chosen_for_floor = {key: chosen[key] for key in FLOOR_FIELD if key in chosen}

    # Each kind of sheet chooses from those that the kinds before it have left.
    left = [grid for grid in others if not is_of_other_times(grid)]
    rosters = shift_sheets([grid for grid in left if not grid.hidden], chosen)
    left = [grid for grid in left if all(grid is not roster.grid for roster in rosters)]
    sheets = list_sheets(table, [grid for grid in left if not is_named_as_skills(grid)], chosen)
    tables = [table, *(sheet.table for sheet in sheets)]
    columns = [column for source in tables for column in source.columns.values()]
    columns += [column for roster in rosters for column in roster.columns]
    require_chosen(table.header, columns, {k: chosen[k] for k in chosen if k not in FLOOR_FIELD})

    read = {source.grid.sheet for source in tables}
    listed_servers = spellings(
        name for sheet in sheets if sheet.key == "server" for name in sheet.table.texts("server")
    )
    steps, skill_readings = _read_steps(table, _unread(left, read), listed_servers, chosen)
    entries, shift_readings = read_shifts(rosters, steps, listed_servers)
    read |= {reading.sheet for reading in skill_readings + shift_readings}
    for grid in _unread(others, read):
        if sheet := floor_sheet(table, grid, chosen):
            sheets.append(sheet)
            read.add(grid.sheet)

    routes = RouteTable(table, sheets, steps)
    claim_floor_columns(routes, chosen)
    floor_columns = [column for source in routes.tables for column in source.floor.values()]
    require_chosen(table.header, floor_columns, chosen_for_floor)
    try:
        description = describe_routes(routes, entries)
        description, floor_readings = FloorReader(routes, description).read(_unread(others, read))
        read |= {reading.sheet for reading in floor_readings}
    finally:  # What went unread often explains an error.
        mention_sheets(_unread(others, read), file, _OTHER_SHEETS)
        mention_unread_columns(table, ROUTE_FIELDS)
        for sheet in sheets:
            mention_unread_columns(sheet.table, sheet.fields)
    readings = [reading for source in routes.tables for reading in source.readings()]
    return description, readings + floor_readings + skill_readings + shift_readings


def _unread(grids: list[Grid], read: set[str]) -> list[Grid]:
    return [grid for grid in grids if not grid.hidden and grid.sheet not in read]


def _read_steps(
    table: Columns, others: list[Grid], listed_servers: NameIndex[str], chosen: Mapping[str, str]
) -> tuple[list[RouteStep], list[Reading]]:
    """The steps with all their servers, and the readings of the sheets of skills."""
    is_matrix = any(column.field == SKILLS for column in table.columns.values())
    has_skills = is_matrix or any(map(is_named_as_skills, others)) or "server" not in table
    if not table.time_column:  # a place for the times that come with the skills
        table.add_column(SERVICE_TIME)
    if not (is_matrix or others):
        require_server_and_time(table, chosen)
    steps = read_steps(table, listed_servers, has_skills)
    if is_matrix:
        add_skills_from_columns(table, steps, listed_servers)
    readings = []
    for grid in others:
        readings += add_skills_from_sheet(table, steps, grid, listed_servers, chosen)
    if not (is_matrix or readings):
        require_server_and_time(table, chosen)
    check_servers(table, steps, listed_servers)
    return steps, readings
