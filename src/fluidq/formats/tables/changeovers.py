"""A sheet of changeover times, from the setup at the side to the setup at the top."""

import re
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.tables.cells import is_missing
from fluidq.formats.tables.fields import FLOOR_FIELD
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.numbers import NumberReader
from fluidq.formats.tables.units import SECONDS, Unit, unit_in_title
from fluidq.network.names import name_key
from fluidq.support.messages import quote

_NAMED = re.compile("set.?up|change.?over", re.I)


class Changeovers(NamedTuple):
    """Times by the `name_key` of the old setup and the new, and the servers in the title."""

    times: dict[str, dict[str, float]]
    servers: list[str]
    unit: Unit

    def has(self, setup: str) -> bool:
        return name_key(setup) in self.times

    def among(self, setups: list[str]) -> dict[str, dict[str, float]]:
        """A server's `setup_times`."""
        rows = {old: self.times[name_key(old)] for old in setups}
        return {
            old: {new: row[name_key(new)] for new in setups if new != old and name_key(new) in row}
            for old, row in rows.items()
        }


def read_changeovers(grid: Grid, servers: list[str], time_unit: str | None) -> Changeovers | None:
    """None, unless the sheet is named so, and has the same names down its side as at its top."""
    header = next((row for row in grid.head if len(row.filled) > 1), None)
    if header is None or not _NAMED.search(grid.title) or "cost" in grid.title.lower():
        return None
    rows = [row for row in grid.body(header) if len(row.filled) > 1]
    side = min((row.filled[0] for row in rows), default=0)
    top = {p: name_key(header.text(p)) for p in header.filled if p > side}
    names = [name_key(row.text(side)) for row in rows]
    if len(top) < 2 or sorted(top.values()) != sorted({*names}) or len(names) > len(top):
        return None
    titles = [*grid.titles_above(header), header.text(side)]
    unit = unit_in_title(titles)
    reader = NumberReader(grid, (c for row in rows for c in row.cells))
    times: dict[str, dict[str, float]] = {name: {} for name in names}
    for old, row in zip(names, rows, strict=True):
        for position, new in top.items():
            if new == old or is_missing(cell := row.cell(position)):
                continue
            subject = f"{grid.place(row)}: the time to {quote(header.text(position))}"
            time = reader.measure(cell, FLOOR_FIELD["setup_time"], unit, subject)
            if time.unit.time and time_unit is None:
                raise InputError(f"{subject} has a unit, and the service times have none.")
            scale = (time.unit.seconds, SECONDS[time_unit or ""]) if time.unit.time else (1, 1)
            times[old][new] = time * scale[0] / scale[1]
    title = " ".join(titles)
    named = [s for s in servers if re.search(rf"(?i)(?<!\w){re.escape(s)}(?!\w| \d)", title)]
    return Changeovers(times, named, unit)
