"""Route tables: a row for each step of each product, and the sheets beside them."""

import math
from collections.abc import Mapping
from typing import Any

from fluidq.errors import InputError
from fluidq.formats.tables.alternatives import time_column
from fluidq.formats.tables.amounts import choose_time_unit
from fluidq.formats.tables.columns import Columns, Reading
from fluidq.formats.tables.description import class_entries, row_numbers, server_entries
from fluidq.formats.tables.fields import FLOOR_FIELDS, ROUTE_FIELDS, SERVICE
from fluidq.formats.tables.floor import FloorReader
from fluidq.formats.tables.floor_columns import claim_floor_columns, floor_sheets
from fluidq.formats.tables.grid import Grid, mention_sheets, read_grids
from fluidq.formats.tables.matrix import SKILLS, is_named_as_skills
from fluidq.formats.tables.rosters import is_of_other_times
from fluidq.formats.tables.route_sheet import (
    is_named_otherwise,
    require_chosen,
    require_server_and_time,
    route_table,
)
from fluidq.formats.tables.schedules import build_schedules, needs_unit, stated_units
from fluidq.formats.tables.sheets import Sheet, other_sheets
from fluidq.formats.tables.shifts import Entry, Subject, read_shifts, shift_sheets
from fluidq.formats.tables.skills import add_own_skills, add_skills
from fluidq.formats.tables.steps import Step, check_servers, read_steps, routes_of
from fluidq.formats.text import InputFile
from fluidq.support.messages import quote

_OTHER_SHEETS = (
    ' A sheet of machines needs the headings "server" and "machines", and one of products '
    '"product" and "arrival_rate", or their usual words, or --column. A sheet named "Skills" needs '
    'steps down the side and servers across the top, and one named "Shifts" the headings "server", '
    '"from", "to" and "machines". A sheet of jobs waiting is read by --states.'
)


def read_routes(file: InputFile, chosen: Mapping[str, str]) -> tuple[dict[str, Any], list[Reading]]:
    """Turn a route table into the shape of a network file. Each step becomes a class."""
    tables = read_grids(file, hidden=True)
    table = route_table(file, tables, chosen)
    others = [other for other in tables if other.sheet and other is not table.grid]
    for other in (other for other in others if other.hidden and is_named_otherwise(other)):
        file.warn(f"the sheet {quote(other.sheet)} is hidden, so it is not read.")

    # Each kind of sheet chooses from those that the kinds before it have left.
    left = [other for other in others if not is_of_other_times(other)]
    rosters = shift_sheets(file, [other for other in left if not other.hidden], chosen)
    left = [other for other in left if all(other is not roster.grid for roster in rosters)]
    sheets = other_sheets(table, [other for other in left if not is_named_as_skills(other)], chosen)
    left = [t for t in left if not t.hidden and all(t is not sheet.table.grid for sheet in sheets)]
    sources = [table, *(sheet.table for sheet in sheets)]
    columns = [column for source in sources for column in source.columns.values()]
    columns += [column for roster in rosters for column in roster.columns]
    of_floor = {field.key: chosen[field.key] for field in FLOOR_FIELDS if field.key in chosen}
    require_chosen(table.header, columns, {k: h for k, h in chosen.items() if k not in of_floor})

    listed = [name for s in sheets if s.key == "server" for name in s.table.texts("server")]
    steps, skill_readings = _steps(table, left, listed, chosen)
    subjects = [Subject("machines", server) for step in steps for server in step.servers]
    subjects += [Subject("arrival_rate", step.product) for step in steps]
    entries, shift_readings = read_shifts(file, rosters, dict.fromkeys(subjects), listed)
    read = {reading.sheet for reading in skill_readings + shift_readings}
    read |= {source.grid.sheet for source in sources}
    left = [other for other in others if other.sheet not in read and not other.hidden]
    sheets += floor_sheets(table, left, chosen)
    sources = [table, *(sheet.table for sheet in sheets)]
    left = [other for other in left if all(other is not source.grid for source in sources)]

    # From here on, the table has a row for each activity.
    table.rows = [choice.row for step in steps for choice in step.choices]
    claim_floor_columns(table, sheets, [s.product for s in steps for _ in s.choices], chosen)
    require_chosen(table.header, [c for s in sources for c in s.floor.values()], of_floor)
    try:
        routes = routes_of(table, steps)
        description = _description(table, sheets, steps, routes, entries)
        floor = FloorReader(table, sheets, steps, routes, description)
        description, floor_readings = floor.read(left)
        left = [other for other in left if all(other.sheet != r.sheet for r in floor_readings)]
    finally:  # What went unread often explains an error.
        mention_sheets(left, file, _OTHER_SHEETS)
        table.account_for_other_columns(ROUTE_FIELDS)
        for sheet in sheets:
            sheet.table.account_for_other_columns(sheet.fields)
    readings = [reading for source in sources for reading in source.readings()]
    return description, readings + floor_readings + skill_readings + shift_readings


def _steps(
    table: Columns, others: list[Grid], listed_servers: list[str], chosen: Mapping[str, str]
) -> tuple[list[Step], list[Reading]]:
    """The steps with all their servers, and the readings of the sheets of skills."""
    is_matrix = any(column.field == SKILLS for column in table.columns.values())
    has_skills = is_matrix or any(map(is_named_as_skills, others)) or "server" not in table
    if not time_column(table):  # a place for the times that come with the skills
        table.add_empty_column(SERVICE[0])
    if not (is_matrix or others):
        require_server_and_time(table, chosen)
    steps = read_steps(table, listed_servers, has_skills)
    if is_matrix:
        add_own_skills(table, steps, listed_servers)
    readings = [
        r for other in others for r in add_skills(table, steps, other, listed_servers, chosen)
    ]
    if not (is_matrix or readings):
        require_server_and_time(table, chosen)
    check_servers(table, steps, listed_servers)
    return steps, readings


def _description(
    table: Columns,
    sheets: list[Sheet],
    steps: list[Step],
    routes: dict[str, list[int]],
    entries: list[Entry],
) -> dict[str, Any]:
    servers = [choice.server for step in steps for choice in step.choices]
    products = [step.product for step in steps for _ in step.choices]
    unit = _time_unit([table, *(sheet.table for sheet in sheets)], entries)
    numbers = row_numbers(table, sheets, {"product": products, "server": servers}, unit)
    scheduled = {entry.subject.name for entry in entries if entry.subject.key == "arrival_rate"}
    description: dict[str, Any] = {
        "time_unit": unit,
        "classes": class_entries(table, steps, routes, numbers, scheduled),
        "servers": server_entries(table, servers, numbers),
    }
    if entries:
        _require_one_count(table, entries)
        holders = {Subject("machines", entry["name"]): entry for entry in description["servers"]}
        for product, route in routes.items():
            holders[Subject("arrival_rate", product)] = description["classes"][route[0]]
        stated = {subject: holder.get(subject.key) for subject, holder in holders.items()}
        schedules, description["period"] = build_schedules(entries, stated, unit, table.file.warn)
        for subject, schedule in schedules.items():
            if stated[subject] == math.inf:
                raise InputError(
                    f"the server {quote(subject.name)} is unlimited, so it can have no shifts. "
                    "Give it a number of machines, or take it off the sheet of shifts."
                )
            holders[subject][subject.key] = schedule
    return description


def _time_unit(sources: list[Columns], entries: list[Entry]) -> str | None:
    has_shifts = any(entry.subject.key == "machines" for entry in entries)
    unit = choose_time_unit(sources, stated_units(entries), has_shifts)
    if unit is None and needs_unit(entries):
        sources[0].file.warn(
            "the shifts go by the clock, so times and rates with no unit are read in hours. "
            'Wrong? Add theirs to the headings, as in "service_time (min)".'
        )
        return "hours"
    return unit


def _require_one_count(table: Columns, entries: list[Entry]) -> None:
    """A schedule is not converted between lots and pieces."""
    units = table.units("service_time" if "service_time" in table else "service_rate")
    in_lots = any(unit.item == "lot" for unit in units) and "lot_size" not in table
    if any(unit.item and (unit.item == "lot") != in_lots for unit in stated_units(entries)):
        counted = "lots" if in_lots else "pieces"
        raise InputError(f"the routes count {counted}, so the schedule of arrivals must too.")
