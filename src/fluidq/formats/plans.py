"""Plans as CSV."""

import csv
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import TYPE_CHECKING

from fluidq.formats.writing import FilePath, replacing
from fluidq.network import Network
from fluidq.support.messages import printable

if TYPE_CHECKING:
    from fluidq.solver import Plan


@contextmanager
def plan_writer(path: FilePath, network: Network) -> Iterator[Callable[["Plan"], None]]:
    """Yield a function that adds a plan to a CSV file, which appears when the block ends.

    A row is a breakpoint: the jobs at that time, and the effort from then until the next row.
    """
    # A class's name never begins a cell, so no spreadsheet takes it for a formula.
    parts = {"jobs": network.classes, "effort": network.activity_names}
    names = [f"{part}:{printable(name)}" for part in parts for name in parts[part]]
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII does better without.
    encoding = "utf-8" if all(map(str.isascii, names)) else "utf-8-sig"
    numbers = count(1)

    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding, newline="")
        csv.writer(text, quoting=csv.QUOTE_ALL).writerow(["state", "exact", "time", *names])
        rows = csv.writer(text)

        def write(plan: "Plan") -> None:
            start = [next(numbers), str(bool(plan.exact)).lower()]
            for k, time in enumerate(plan.times.tolist()):
                last = k == len(plan.effort)
                effort = [""] * len(network.server) if last else plan.effort[k].tolist()
                rows.writerow([*start, time, *plan.states[k].tolist(), *effort])

        try:
            yield write
        finally:
            text.detach()
