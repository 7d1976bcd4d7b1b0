"""The times at which machines are down."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.books.catalogue import Catalogue
from fluidq.formats.books.fields import DOWNTIME_FIELDS, holds_downtime
from fluidq.formats.books.moments import Moment, MomentReader
from fluidq.formats.books.sources import grid_of_columns, grids_of, table_in
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.layout import tidy_rows
from fluidq.support.messages import located, quote

# The cells of one stop that is given as text, by their number
_STOP_CELLS = {3: ("server", "from", "to"), 4: ("server", "machine", "from", "to")}


class Stop(NamedTuple):
    machine: int
    start: Moment
    end: Moment


def downtime_tables(down: object) -> list[list[Grid]]:
    """The grids of each table in `down`: a source, a stop such as "lathe,8,12", or a list."""
    if down is None:
        return []
    if isinstance(down, list | tuple) and not (down and isinstance(down[0], Mapping)):
        return [grids for item in down for grids in downtime_tables(item)]
    if isinstance(down, str) and "," in down and not Path(down).is_file():
        name, cells = f"--down {quote(down)}", next(csv.reader(down.splitlines()[:1]))
        if len(cells) not in _STOP_CELLS:
            raise InputError(f"{name}: write SERVER,FROM,TO or SERVER,MACHINE,FROM,TO.")
        keys = _STOP_CELLS[len(cells)]
        return [[grid_of_columns(name, [(key, [c]) for key, c in zip(keys, cells, strict=True)])]]
    return [grids_of([down] if isinstance(down, Mapping) else down, "down")]


def read_downtime(grids: list[Grid], catalogue: Catalogue, start: Moment) -> list[Stop]:
    """A row with no machine stops all those of its server. A day in `to` is down until its end."""
    with located(grids[0].file.path):
        table = table_in(grids, DOWNTIME_FIELDS, ("from", "to"), {}, holds_downtime)
        tidy_rows(table)
        moments = MomentReader(table, ("from", "to"), catalogue.network, start)
        rows = zip(
            table.texts("server"),
            table.texts("machine"),
            moments.read("from"),
            moments.read("to", ends_day=True),
            strict=True,
        )
        stops = []
        for k, (server, number, begins, ends) in enumerate(rows):
            with located(table.place(k)):
                j, machine = catalogue.server_and_machine(server, number)
                if j is None or begins is None or ends is None:
                    raise InputError('a stop needs a "server", a "from" and a "to".')
                if ends <= begins:  # type: ignore[operator]
                    raise InputError('"to" must be later than "from".')
                if not catalogue.machines(j):
                    name = quote(catalogue.network.servers[j])
                    raise InputError(f"the server {name} is unlimited, so it cannot be down.")
            machines = catalogue.machines(j) if machine is None else [machine]
            stops += [Stop(machine, begins, ends) for machine in machines]
        return stops
