"""The files of an SMT2020 folder, and the kinds of column in them."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.tables.cells import without_zero_decimals
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import Field
from fluidq.formats.tables.grid import read_grids
from fluidq.formats.tables.header import find_header
from fluidq.formats.tables.unread import no_header
from fluidq.formats.text import InputFile
from fluidq.support.arrays import Floats
from fluidq.support.messages import counted, listed, located, quote, suggestion

_MINUTES = {"sec": 1 / 60, "min": 1, "hr": 60, "day": 1440}
# The significant digits that are kept of an scv
SCV_DIGITS = 3


class _Unmodelled(NamedTuple):
    """What a column stands for, if it holds other than the `modelled` values or nothing."""

    meaning: str
    modelled: tuple[str, ...] = ()


_UNMODELLED = {
    "CQT": _Unmodelled("limits on queue time"),
    "RULE": _Unmodelled("the dispatching rules, which a policy replaces"),
    "WHEN": _Unmodelled("WHEN: a setup for every lot; a tool is set up only to change", ("need",)),
    "SDIST": _Unmodelled("SDIST: random setup times; each takes its mean", ("constant",)),
    "RWKTYPE": _Unmodelled("RWKTYPE: rework of single wafers; the whole lot returns", ("lot",)),
    "BATCHCRITF": _Unmodelled(
        "BATCHCRITF: batches across steps or routes; only lots of one step share one",
        ("crit_sameroutestep",),
    ),
    "HOTLOT": _Unmodelled(
        "HOTLOT: tools reserved for hot lots; only their priority counts", ("no",)
    ),
    "LOTSPERRPT": _Unmodelled(
        "LOTSPERRPT: releases in bursts; lots arrive one by one", ("1", "1.0")
    ),
}
_CALENDARS = {"downcal.txt": "breakdowns", "pmcal.txt": "preventive maintenance"}


class Folder:
    """A folder's tables, and a tally of what they hold that goes unused."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._left_out: Counter[tuple[str, str]] = Counter()
        self._read: set[Path] = set()
        if not self.find("part.txt"):
            with located(path):
                raise InputError("there is no part.txt here. Name the folder of one SMT2020 fab.")

    def find(self, name: str) -> Path | None:
        """A file of the folder, in any letter case. The tools' file is named "tool.txt.1l"."""
        names = (name.lower(), f"{name.lower()}.1l")
        return next((p for p in sorted(self.path.glob("*")) if p.name.lower() in names), None)

    @contextmanager
    def table(
        self, name: str, required: tuple[str, ...], optional: tuple[str, ...] = (), row: str = "row"
    ) -> Iterator[Columns]:
        """Yield a file's table, and name the file in any complaint. `row` says what a row is."""
        path = self.find(name)
        with located(path or self.path):
            if path is None:
                raise InputError(f"the file {quote(name)} is missing.")
            self._read.add(path)
            others = tuple(key for key in _UNMODELLED if key not in required)
            table = _fixed_columns(InputFile(path), required, optional + others)
            for key, (meaning, modelled) in _UNMODELLED.items():
                filled = (text.lower() for text in table.texts(key) if text.strip("0."))
                self.leave_out(meaning, sum(text not in modelled for text in filled), row)
            yield table

    def leave_out(self, what: str, rows: int, noun: str) -> None:
        self._left_out[what, noun] += rows

    def dropped(self) -> list[str]:
        """What the folder, as far as it has been read, holds that the network does not."""
        dropped = [
            f"{what} ({counted(rows, noun)})"
            for (what, noun), rows in self._left_out.items()
            if rows
        ]
        for path in sorted(set(self.path.glob("*.txt")) - self._read):
            name = path.name.lower()
            if name in _CALENDARS:
                dropped.append(
                    f"{_CALENDARS[name]} ({name}), since no attach.txt says which tools have them"
                )
            elif name == "e_order.txt":
                dropped.append(f"engineering lots ({path.name}), and so their load")
            else:
                dropped.append(f"the file {quote(path.name)}, which is not read")
        return dropped


def rounded(number: float, digits: int = 12) -> float:
    """To significant digits. By default only the noise of arithmetic goes, for a readable file."""
    return float(f"{number:.{digits}g}")


def minutes(
    table: Columns,
    key: str,
    unit_key: str,
    required: bool = False,
    positive: bool = True,
    others: dict[str, float] | None = None,
) -> Floats:
    """A column of times, in the units that another column gives, as minutes.

    `others` has the factors of any further units.
    """
    times, factors = table.numbers(key, required, positive), _MINUTES | (others or {})
    units = table.texts(unit_key)
    for index in np.flatnonzero(times > 0).tolist():
        factor = factors[_one_of(table, index, unit_key, units[index].lower(), factors)]
        times[index] = rounded(times[index] * factor)
    return times


def scv_of(table: Columns, family_key: str, key: str, default: str = "constant") -> Floats:
    """The scv of a column of times. The column named with a 2 is a uniform time's half-width."""
    widths = np.nan_to_num(table.numbers(f"{key}2") / table.numbers(key, positive=True))
    scv = np.zeros(len(widths))
    for index, text in enumerate(table.texts(family_key)):
        uniform = rounded(min(widths[index], 1) ** 2 / 3, SCV_DIGITS)
        families = {"constant": 0, "exponential": 1, "uniform": uniform}
        scv[index] = families[_one_of(table, index, family_key, text.lower() or default, families)]
    return scv


def shares(table: Columns, key: str, default: float) -> Floats:
    """A column of percentages, as shares."""
    percent = table.numbers(key, positive=default > 0)
    if (percent > 100).any():
        index = int((percent > 100).argmax())
        raise table.error(index, f"{key} is {percent[index]:g}, above 100 per cent.")
    return np.where(np.isnan(percent), default, percent / 100)


def step_numbers(table: Columns, key: str, required: bool = False) -> list[str]:
    return [without_zero_decimals(text) for text in table.texts(key, required)]


def unique_names(table: Columns, key: str, texts: list[str] | None = None) -> list[str]:
    """A column of names, or its `texts` if they are at hand, none of them repeated."""
    texts = texts or table.texts(key, required=True)
    first: dict[str, int] = {}
    for index, text in enumerate(texts):
        if first.setdefault(text, index) != index:
            raise table.error(index, f"{key} {quote(text)} is repeated.")
    return texts


def known_names(table: Columns, key: str, choices: Collection[str]) -> list[str]:
    """A column of names, each of them among the choices."""
    texts = table.texts(key, required=True)
    return [_one_of(table, index, key, text, choices) for index, text in enumerate(texts)]


def _fixed_columns(
    file: InputFile, required: tuple[str, ...], optional: tuple[str, ...]
) -> Columns:
    """The table of a file whose headings are fixed."""
    fields = tuple(map(Field, required + optional))
    headers = (find_header(grid, fields, {}) for grid in read_grids(file))
    header = max(headers, key=lambda header: len(header.columns))
    if not header.columns:
        raise no_header(listed(required, most=12))
    for key in required:
        if key not in header.columns:
            raise header.error(f"the column {quote(key)} is missing. Add it.")
    return Columns(header)


def _one_of(table: Columns, index: int, key: str, text: str, choices: Collection[str]) -> str:
    if text not in choices:
        raise table.error(index, f"unknown {key} {quote(text)}. {suggestion(text, choices)}")
    return text
