"""What commands print. No text is read as markup, and none can send a terminal an escape."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from fluidq.display.numbers import figure
from fluidq.support.messages import printable

if TYPE_CHECKING:
    from fluidq.policy import RegionAccuracy


def say(text: str = "") -> None:
    """Print a result on standard output."""
    sys.stdout.write(_safe_lines(text))


def note(text: str) -> None:
    """Print progress, a warning or an error on standard error."""
    sys.stderr.write(_safe_lines(text))


def print_json(record: Mapping[str, object]) -> None:
    """Print one line of strict JSON. Arrays become lists, and NaN and infinity become null."""
    try:
        line = json.dumps(record, allow_nan=False, default=lambda array: array.tolist())
    except ValueError:
        line = json.dumps(_finite(record))
    print(line, flush=True)


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], left: Iterable[int] = (0,)
) -> None:
    """Print aligned columns: those in `left` to the left, and the others to the right.

    Floats are written by `figure`. No cell is cut or wrapped, so that `grep` finds a whole row.
    """
    from rich.cells import cell_len

    lines = [
        [figure(cell) if isinstance(cell, float) else printable(str(cell)) for cell in row]
        for row in (header, *rows)
    ]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    flush_left = set(left)
    for line in lines:
        padded = []
        for column, (cell, width) in enumerate(zip(line, widths, strict=True)):
            space = " " * (width - cell_len(cell))
            padded.append(cell + space if column in flush_left else space + cell)
        say("  ".join(padded).rstrip())


def print_records(records: Sequence[Mapping[str, object]], left: Iterable[str]) -> None:
    """Print a table whose rows are cells by heading. The columns in `left` are set to the left."""
    header = list(records[0])
    flush_left = [header.index(heading) for heading in left if heading in header]
    print_table(header, [list(record.values()) for record in records], flush_left)


def moment(value: float, unit: str | None, digits: int = 4) -> str:
    """A point in time, as "91.08 hours", or as "time 91.08" where the network has no unit."""
    number = figure(value, digits)
    return f"time {number}" if unit is None else f"{number} {printable(unit)}"


def solver_note(score: "RegionAccuracy") -> str:
    """What a policy that asks the solver makes of its trees' accuracy."""
    return (
        f"the solver answers for {score.solver_share:.2%} of the states, where the trees are "
        f"unsure. With it, {score.accuracy_with_solver:.2%} of the decisions are optimal."
    )


def _safe_lines(text: str) -> str:
    return "".join(printable(line) + "\n" for line in text.split("\n"))


def _finite(value: object) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
