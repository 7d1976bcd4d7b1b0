"""States from the command line, from tables and from JSON, by class name or by position."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.documents import parse_json
from fluidq.formats.tables.cells import Cell, Row, as_text, is_dash, is_error, without_zero_decimals
from fluidq.formats.tables.columns import Columns, filled_down
from fluidq.formats.tables.fields import INITIAL, OPERATION_NUMBER, PRODUCT, STEP, Field
from fluidq.formats.tables.grid import Grid, mention_sheets, only_sheet, read_grids
from fluidq.formats.tables.header import find_header
from fluidq.formats.tables.layout import is_total_label, is_units_row, keep_rows, tidy_rows
from fluidq.formats.tables.numbers import NumberReader, is_number
from fluidq.formats.tables.steps import class_names
from fluidq.formats.tables.unread import mention_unread_columns
from fluidq.formats.text import InputFile
from fluidq.formats.writing import FilePath
from fluidq.network import Network
from fluidq.network.checks import check_amounts
from fluidq.network.names import NameIndex, name_key
from fluidq.support.arrays import Floats
from fluidq.support.messages import counted, listed, located, nearest, quote, suggestion

_NO_STATES = "there are no states in the file. Give one a row."
_WITH_UNIT = re.compile(r"(.+) [(\[](jobs|pcs|pieces|units|lots|qty|wip)[)\]]", re.I)
# The columns of a list with a row for each class
_LIST_FIELDS = (
    Field("class", "name", ("(class|buffer|queue)(name|id)?|name",)),
    PRODUCT,
    OPERATION_NUMBER,
    STEP,
    Field("state", "name", ("(state|snapshot|scenario)(no|id|name)?",)),
    Field(
        "jobs",
        "count",
        (
            *INITIAL.headings,
            "initial|(no|number)(of)?jobs|count|qty|quantity|pieces|pcs|units|lots",
        ),
        once=True,
    ),
)


class _ClassFinder:
    """Finds a class by its name, or by its product and its operation number."""

    def __init__(self, network: Network) -> None:
        self.classes = network.classes
        self._index = NameIndex({name: i for i, name in enumerate(self.classes)})
        self._by_number: dict[tuple[str, str], str] = {}
        for i, details in network.floor.classes.items():
            if details.operation_number is not None:
                product = self.classes[i].rpartition("/")[0]
                operation = _operation(product, details.operation_number)
                self._by_number.setdefault(operation, self.classes[i])

    def numbered(self, product: str, number: str) -> str:
        """The name of the class with an operation number, or else a name made of that number."""
        found = self._by_number.get(_operation(product, number))
        return found or class_names([(product, number)])[0]

    def find(self, cell: Cell) -> int | None:
        name = as_text(cell)
        if is_number(cell):  # "-1" is not a spelling of "1".
            return self._index.exact.get(name)
        if name not in self._index and (with_unit := _WITH_UNIT.fullmatch(name)):
            name = with_unit[1]
        return self._index.get(name)

    def in_row(self, row: Row) -> set[int]:
        return {i for i in map(self.find, row.cells) if i is not None}

    def require(self, name: str) -> int:
        if (index := self.find(name)) is None:
            raise InputError(f"unknown class {quote(name)}. {suggestion(name, self.classes)}")
        return index

    def state(self, jobs_by_name: Sequence[tuple[str, float]]) -> Floats:
        """A state in which the classes that are not named are empty."""
        jobs: dict[int, float] = {}
        for name, value in jobs_by_name:
            if (index := self.require(name)) in jobs:
                raise InputError(f"the class {quote(name)} is repeated. Give it once.")
            jobs[index] = value
        return np.array([jobs.get(i, 0.0) for i in range(len(self.classes))])


def _operation(product: str, number: str) -> tuple[str, str]:
    return name_key(product), name_key(without_zero_decimals(number))


def parse_state(text: str, network: Network) -> Floats:
    """Read a state written as "8,1,15", or as "etch=8,test=15" with the other classes empty."""
    text = unicodedata.normalize("NFC", text).strip()
    if "=" in text:
        # A name may hold commas, and ends at the "=" that a number and a comma follow.
        *parts, rest = re.split(r"=([^=,]*)(?:,|$)", text)
        if rest:
            raise InputError(f"{quote(rest)} has no class. Write each entry as name=jobs.")
        pairs = zip(parts[::2], parts[1::2], strict=True)
        named = [(name.strip(), _number(value)) for name, value in pairs]
        return network.check_state(_ClassFinder(network).state(named))
    values = re.split(r"\s*,\s*|\s+", text.strip("[]() "))
    return network.check_state([_number(value) for value in values])


def load_states(path: FilePath, network: Network) -> Floats:
    """Read states, one a row, from a table (CSV, TSV or xlsx), JSON or JSON MultilineText."""
    with located(path):
        file = InputFile(path)
        is_json = not file.is_workbook and (
            file.suffix in (".json", ".jsonl")
            or (file.suffix not in (".csv", ".tsv") and re.match(r"\s*[\[{]", file.text))
        )
        states = _from_json(file, network) if is_json else _from_table(file, network)
        if not len(states):
            raise InputError(_NO_STATES)
        return states


def _number(text: str) -> float:
    try:
        return float(text.replace("_", "?"))
    except ValueError:
        raise InputError(f"{quote(text)} is not a number. Write a state as in 8,1.5,0.") from None


def _from_json(file: InputFile, network: Network) -> Floats:
    lines = [(k, line) for k, line in enumerate(file.text.split("\n"), 1) if line.strip()]
    if len(lines) > 1 and all(re.fullmatch(r"\s*[\[{].*[\]}]\s*", line) for _, line in lines):
        entries = [parse_json(line, number) for number, line in lines]
    else:
        entries = parse_json(file.text)
        is_list = isinstance(entries, list)
        if not is_list or (entries and not isinstance(entries[0], list | dict)):  # one state
            entries = [entries]
    finder, states = _ClassFinder(network), []
    for number, entry in enumerate(entries, 1):
        with located(f"state {number}"):
            states.append(network.check_state(_json_state(entry, finder)))
    return np.array(states)


def _json_state(entry: Any, finder: _ClassFinder) -> Any:
    if not isinstance(entry, list | dict):
        raise InputError("a state must be a list of numbers, or an object of jobs by class name.")
    for value in entry.values() if isinstance(entry, dict) else entry:
        if type(value) not in (int, float):
            found = "null" if value is None else quote(value)
            raise InputError(f"{found} must be a number, written without quotation marks.")
    return finder.state(list(entry.items())) if isinstance(entry, dict) else entry


def _from_table(file: InputFile, network: Network) -> Floats:
    finder, n = _ClassFinder(network), len(network.classes)
    grids = read_grids(file)
    named = [grid for grid in grids if _header(grid, finder)]
    lists = [grid for grid in grids if _is_list(grid)]
    upright = [grid for grid in grids if _names_column(grid, finder) is not None]
    if lists and (n == 1 or not named):
        read, fitting = _from_list, lists
    elif named:
        read, fitting = _by_name, named
    elif upright:
        read, fitting = _from_columns, upright
    else:
        read = _by_position
        fitting = [grid for grid in grids if any(_count_numbers(row) == n for row in grid.head)]
    fullest = max(grids, key=lambda grid: max(map(_count_numbers, grid.head), default=0))
    grid = only_sheet(fitting or [fullest], "states")
    states = read(grid, finder)
    mention_sheets((other for other in grids if other is not grid), file)
    return states


def _is_list(grid: Grid) -> bool:
    header = find_header(grid, _LIST_FIELDS, {})
    names = header.groups & {"class", "step", "operation_number"}
    return bool(names) and "jobs" in header.columns


def _from_list(grid: Grid, finder: _ClassFinder) -> Floats:
    """A row for each class, or product and step. A column "state" tells several states apart."""
    table = Columns(find_header(grid, _LIST_FIELDS, {}))
    tidy_rows(table)
    mention_unread_columns(table, _LIST_FIELDS)
    products = filled_down(table.texts("product"))
    # The names that each column would give the rows. Those that fit the most classes are read.
    ways = [table.texts("class", required=True)] if "class" in table else []
    if "operation_number" in table:
        ways.append([*map(finder.numbered, products, table.texts("operation_number"))])
    if "step" in table:
        visits = zip(products, table.texts("step"), strict=True)
        # Only beside operation numbers is a repeated step surely a second visit.
        is_route = "operation_number" in table and "state" not in table
        ways.append(class_names(visits) if is_route else [finder.numbered(*v) for v in visits])
    names = max(ways, key=lambda names: sum(finder.find(name) is not None for name in names))
    states: dict[str, dict[int, float]] = {}
    labels = table.texts("state", required="state" in table)
    if (empty := np.isnan(table.numbers("jobs"))).any():
        place = table.place(int(empty.argmax()))
        table.file.warn(f"some rows give no jobs, such as {place}. Each counts as 0.")
    for index, jobs in enumerate(np.nan_to_num(table.numbers("jobs"))):
        with located(table.place(index)):
            state = states.setdefault(labels[index], {})
            if (i := finder.require(names[index])) in state:
                raise InputError(
                    f"the class {quote(names[index])} is repeated. Add its rows up, or tell "
                    'several states apart by a column "state".'
                )
            state[i] = jobs
    return np.array(
        [[state.get(i, 0.0) for i in range(len(finder.classes))] for state in states.values()]
    )


def _names_column(grid: Grid, finder: _ClassFinder) -> int | None:
    """The column in which rows begin with a class's name, and go on with numbers."""
    for row in grid.head:
        first = row.cells[row.filled[0]]
        if not is_number(first) and finder.find(first) is not None and _count_numbers(row):
            return row.filled[0]
    return None


def _from_columns(grid: Grid, finder: _ClassFinder) -> Floats:
    """The classes' names down one column, and a state in each column after it."""
    left = _names_column(grid, finder) or 0
    rows = list(grid.rows())
    first = next(k for k, row in enumerate(rows) if finder.find(row.cell(left)) is not None)
    headings = rows[first - 1] if first else Row(0, [])
    # A misspelled first class must not pass for a header.
    if is_number(headings.cell(left + 1)) and nearest(headings.text(left), finder.classes):
        first -= 1
    elif first:
        grid.file.warn(f"{grid.place(headings)} is read as a header, and each column as a state.")
    rows = _without_totals(grid, rows[first:], [left])
    names = [row.text(left) for row in rows]
    columns = sorted({column for row in rows for column in row.filled if column > left})
    columns = [c for c in columns if not is_total_label(headings.text(c))]
    jobs = _read_numbers(grid, rows, columns, names, by_row=True)
    return np.array([finder.state(list(zip(names, state, strict=True))) for state in jobs.T])


def _without_totals(grid: Grid, rows: list[Row], labels: list[int]) -> list[Row]:
    totals = [row for row in rows if any(is_total_label(row.text(c)) for c in labels)]
    numbers = {row.number for row in totals}
    return keep_rows(grid, [row for row in rows if row.number not in numbers], totals, [])


def _count_numbers(row: Row) -> int:
    return sum(map(is_number, row.cells))


def _header(grid: Grid, finder: _ClassFinder) -> Row | None:
    """The row that names every class, if one comes before the states.

    Where classes are named by numbers, a state can look like it. A row of numbers is therefore a
    header only if it holds nothing but the names, and has rows below it.
    """
    n = len(finder.classes)
    for row in grid.head:
        names_all = len(finder.in_row(row)) == n
        if _count_numbers(row) == len(row.filled) >= n:
            return row if names_all and len(row.filled) == n and row != grid.head[-1] else None
        if names_all:
            return row
    return None


def _by_name(grid: Grid, finder: _ClassFinder) -> Floats:
    header, file = _header(grid, finder), grid.file
    assert header is not None
    if _count_numbers(header) == len(header.filled):
        file.warn(
            f"{grid.place(header)} holds the classes' names, and is read as a header. "
            "If it is a state, put a header above it."
        )
    position: dict[int, int] = {}
    for column, cell in enumerate(header.cells):
        index = finder.find(cell)
        if index is not None and position.setdefault(index, column) != column:
            raise InputError(f"{grid.place(header)}: the column {quote(cell)} is repeated.")
    rows = grid.body(header)
    if len(rows) > 1 and is_units_row(rows[0]):
        file.warn(f"{grid.place(rows.pop(0))} is left out as a row of units. For no jobs, write 0.")
    others = sorted({column for row in rows for column in row.filled} - set(position.values()))
    rows = _without_totals(grid, rows, others)
    if others:
        file.warn(
            f"columns that name no class are not read: {listed(map(header.heading, others))}."
        )
    return _read_numbers(grid, rows, [position[i] for i in sorted(position)], finder.classes)


def _by_position(grid: Grid, finder: _ClassFinder) -> Floats:
    n = len(finder.classes)
    title = 0
    for row in grid.head:
        words = [as_text(cell) for cell in row.cells if cell != "" and not is_number(cell)]
        if not words or (len(words) < len(row.filled) and len(row.filled) >= n):
            break
        if len(row.filled) >= n or any(finder.find(word) is not None for word in words):
            _refuse_header(grid, row, finder)
        if len(words) < len(row.filled):
            break
        title = row.number
    rows = keep_rows(grid, list(grid.rows(after=title)), [], [])
    margin = min((row.filled[0] for row in rows), default=0) if grid.sheet else 0
    for row in rows:
        if (length := row.filled[-1] + 1 - margin) != n:
            raise InputError(
                f"{grid.place(row)} has {counted(length, 'value')}, but the network has "
                f"{counted(n, 'class')}. Give one for each, in the network's order or under a "
                "header of class names."
            )
    return _read_numbers(grid, rows, list(range(margin, margin + n)), finder.classes)


def _refuse_header(grid: Grid, row: Row, finder: _ClassFinder) -> None:
    found = finder.in_row(row)
    missing = [name for i, name in enumerate(finder.classes) if i not in found]
    unknown = [as_text(cell) for cell in row.cells if cell != "" and finder.find(cell) is None]
    raise InputError(
        f"{grid.place(row)}: the header has no column for {listed(missing)}"
        + (f", and no class is named {listed(unknown)}" if unknown else "")
        + ". Name every class, or remove the header to go by position."
    )


def _read_numbers(
    grid: Grid, rows: list[Row], columns: list[int], classes: Sequence[str], by_row: bool = False
) -> Floats:
    """The numbers where rows and columns cross. Each column is of one class, or else each row."""

    def subject(index: int) -> str:
        row, column = divmod(index, len(columns))
        return f"the value for class {quote(classes[row if by_row else column])}"

    def place(index: int) -> str:
        return f"{grid.place(rows[index // len(columns)])}: {subject(index)}"

    cells = [row.cell(column) for row in rows for column in columns]
    reader, values = NumberReader(grid, cells), []
    try:
        for cell in cells:
            values.append(0.0 if is_dash(cell) else reader.read(cell, large=True))
    except InputError as error:
        index = len(values)
        row, column = divmod(index, len(columns))
        if is_error(cells[index]):
            raise InputError(grid.cell_error(rows[row], columns[column], subject(index))) from None
        raise InputError(f"{place(index)} {error}") from None
    states = np.array(values).reshape(len(rows), len(columns))
    check_amounts(states, place)
    return states
