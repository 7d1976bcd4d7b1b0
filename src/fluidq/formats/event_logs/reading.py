"""An event log as arrays, with an entry for each of its rows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.books.sources import TableSource, grids_of
from fluidq.formats.csv_cells import plain_text
from fluidq.formats.event_logs.fields import DURATIONS, MOMENTS, find_log
from fluidq.formats.event_logs.times import Times, read_times
from fluidq.formats.tables.cells import (
    Cell,
    Row,
    as_text,
    is_dash,
    is_tick,
    trimmed,
    without_zero_decimals,
)
from fluidq.formats.tables.header import Header
from fluidq.formats.tables.layout import is_total_label, keep_rows
from fluidq.formats.text import MEGABYTE
from fluidq.network.names import first_spellings
from fluidq.support.arrays import Ints
from fluidq.support.messages import counted, listed, located, printable, quote

# A million rows of a job log take about 120 MB.
_MOST_BYTES = 256 * MEGABYTE
_NO_NAME = re.compile(r"|n/a|null|nan|none|no_server", re.I)


class Outcome(IntEnum):
    """How a row ends. One that is `OPEN` was still waiting or in service when the log was made."""

    UNSTATED = 0
    GAVE_UP = 1
    INTERRUPTED = 2
    OPEN = 3


_OUTCOME_WORDS = {
    Outcome.GAVE_UP: r"gave up|aban(d.*)?|h[au]ng( ?up)?|reneged?|missed|lost|lwbs|left .*seen",
    Outcome.INTERRUPTED: r"interrupted|preempted|paused|suspended",
    Outcome.OPEN: r"waiting|queued|in (service|progress|process)|running|open",
}


class Names(NamedTuple):
    """A column of names. Each row's `code` is its place in `names`, or -1 for an empty cell."""

    code: Ints
    names: list[str]


@dataclass(frozen=True, eq=False)
class EventLog:
    """A column that the log lacks has no names, or only missing times.

    Attributes:
        headings: The heading that was read for each key.
        row: Each row's number, as an editor shows it.
    """

    name: str
    headings: dict[str, str]
    row: Ints
    job: Names
    step: Names
    product: Names
    server: Names
    machine: Names
    resource: Names
    outcome: Ints
    times: Times

    @property
    def shows_routes(self) -> bool:
        return bool(self.step.names or self.server.names or self.machine.names)


def read_event_log(
    source: TableSource, chosen: Mapping[str, str], time_unit: str | None
) -> EventLog:
    """`chosen` gives headings by key. Numbers are in the `time_unit`, and dates are put in it."""
    grids = grids_of(source, "log", _MOST_BYTES)
    path = grids[0].file.path
    with located(path):
        header = find_log(grids, chosen)
        rows, cells = _read_columns(header)
        times = read_times(header, cells, rows, chosen, time_unit)
    _warn_of_unread(header)
    blank: list[Cell] = [""] * len(rows)
    names = {
        key: _names(cells.get(key, blank), join_spellings=key != "job")
        for key in ("job", "class", "product", "server", "machine", "resource")
    }
    if "job" not in cells:
        names["job"] = Names(np.arange(len(rows)), list(map(str, rows)))
    return EventLog(
        name=printable(path.stem),
        headings={key: column.heading for key, column in header.columns.items()},
        row=np.array(rows),
        step=names.pop("class"),
        outcome=_outcomes(cells.get("outcome", blank), cells.get("abandoned", blank)),
        times=times,
        **names,
    )


def _warn_of_unread(header: Header) -> None:
    rivals = [column.heading for column in header.rivals]
    started = header.columns.get("started")
    if started and started.heading == "started":  # in fluidq's job log, "admitted" is the release
        rivals = [heading for heading in rivals if heading != "admitted"]
    if rivals:
        header.grid.warn(f"columns that say what another does, and are not read: {listed(rivals)}.")


def _read_columns(header: Header) -> tuple[list[int], dict[str, list[Cell]]]:
    """The numbers of the rows that are not empty, and the cells of each column by its key."""
    grid, width = header.grid, len(header.row.cells)
    cells: dict[str, list[Cell]] = {key: [] for key in header.columns}
    time_keys = MOMENTS + DURATIONS
    times = [(c.position, cells[key]) for key, c in header.columns.items() if key in time_keys]
    names = [(c.position, cells[key]) for key, c in header.columns.items() if key not in time_keys]
    first = next(iter(header.columns.values()))
    rows: list[int] = []
    totals: list[Row] = []
    shared: dict[Cell, Cell] = {}  # one copy of each name, to save memory
    for row in grid.read():
        if row.number <= header.row.number or row.cells.count("") == len(row.cells):
            continue
        if grid.separator and any(map(trimmed, row.cells[width:])):
            raise grid.error(
                row,
                f"there are {counted(len(row.cells), 'cell')}, but the header has {width}. Put "
                f"quotation marks around any text that holds a {quote(grid.separator)}.",
            )
        values = row.cells + [""] * (width - len(row.cells))
        if values[first.position] == first.heading:  # the header again, where exports were joined
            continue
        if isinstance(label := values[0], str) and is_total_label(label):
            totals.append(row)
            continue
        for position, merged in row.merged.items():
            if position < width:
                values[position] = merged
        rows.append(row.number)
        for position, cells_of_times in times:
            cells_of_times.append(values[position])
        for position, cells_of_names in names:
            cells_of_names.append(shared.setdefault(values[position], values[position]))
    keep_rows(grid, data=[], totals=totals, notes=[])  # for its warning
    if not rows:
        raise InputError("there are no rows under the header. Give one for each job and step.")
    return rows, cells


def _names(cells: list[Cell], join_spellings: bool = True) -> Names:
    distinct = list(dict.fromkeys(cells))
    texts = [without_zero_decimals(plain_text(as_text(trimmed(cell)))) for cell in distinct]
    if join_spellings:
        texts = first_spellings(texts)
    names = [text for text in dict.fromkeys(texts) if _is_name(text)]
    place = {name: k for k, name in enumerate(names)}
    code = {cell: place.get(text, -1) for cell, text in zip(distinct, texts, strict=True)}
    return Names(np.fromiter(map(code.__getitem__, cells), np.int64, len(cells)), names)


def _is_name(text: str) -> bool:
    return not (_NO_NAME.fullmatch(text) or is_dash(text))


def _outcomes(words: list[Cell], flags: list[Cell]) -> Ints:
    """From a column of outcomes, and one that says yes or 1 for a job that gave up."""
    outcomes = np.full(len(words), Outcome.UNSTATED)
    stated, flagged = _names(words), _names(flags)
    for outcome, pattern in _OUTCOME_WORDS.items():
        texts = (name.lower().replace("_", " ") for name in stated.names)
        codes = [k for k, text in enumerate(texts) if re.fullmatch(pattern, text)]
        outcomes[np.isin(stated.code, codes)] = outcome
    codes = [k for k, name in enumerate(flagged.names) if name == "1" or is_tick(name)]
    outcomes[np.isin(flagged.code, codes)] = Outcome.GAVE_UP
    return outcomes
