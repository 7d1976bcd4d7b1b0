"""The cells and rows of a table, and what a cell says if it holds no name or number."""

import re
import unicodedata
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from fluidq.formats.tables.units import MONEY

# Zero-width spaces and stray byte-order marks, which make equal names differ unseen
_INVISIBLE = dict.fromkeys([0x200B, 0x2060, 0xFEFF])

# Excel's errors in several languages, a column too narrow to show, and a formula with no result
_ERROR = re.compile(
    r"#(N/A|N/D|N/B|NV|NAME\?|NOM\?|GETTING_DATA|[¡¿]?[A-ZÉÜ/0]{3,12}[!?]|#{3,})|Err:\d{3}"
    r"|=\$?[A-Z]{1,3}\$?\d+|=[VHX]LOOKUP\(.*|.* \(a formula with no saved result\)"
)

_DASH = re.compile(rf"({MONEY})? ?[-–—−]{{1,3}} ?({MONEY})?", re.I)
_MISSING = re.compile(r"|n/a|n\.a\.|na|null|none", re.I)
_TICK = re.compile("[xy*+✓✔√☑☒✅●•■]|yes|true|ok|primary|alt|alternate|backup|overflow", re.I)
_NO = re.compile("[n✗✘☐❌]|no|false|off|closed", re.I)
_UNLIMITED = re.compile("unlimited|infinite|infinity|inf|∞|no limit", re.I)
# A full stop, and the selector that draws a tick as an emoji
_AFTER_A_TICK = ".\ufe0f"

# Text, or a number that a workbook holds as one. An empty cell is "".
Cell = str | float


class Formatted(float):
    """A workbook's number whose format gives it a unit, as that of a time or a percentage does."""

    unit: str

    def __new__(cls, value: float, unit: str) -> "Formatted":
        number = super().__new__(cls, value)
        number.unit = unit
        return number


class MultilineText(str):
    """A cell of several lines, as one. They may be a list, or only a name that was wrapped."""

    typed: str  # with its line breaks


class Row(NamedTuple):
    """A row that is not empty, with the number that an editor or a spreadsheet shows for it."""

    number: int
    cells: list[Cell]
    # What shows in the empty cells that are merged with an earlier one, by column
    merged: Mapping[int, Cell] = MappingProxyType({})
    hidden: bool = False

    def cell(self, column: int) -> Cell:
        """A cell, which is empty where the row stops short."""
        return self.cells[column] if column < len(self.cells) else ""

    def text(self, column: int) -> str:
        return as_text(self.cell(column))

    def heading(self, column: int) -> str:
        """What a message calls a column, if this row is the header."""
        return self.text(column) or f"number {column + 1}"

    def shown(self, column: int) -> Cell:
        """A cell, or the merged cell that covers it."""
        return self.merged.get(column, self.cell(column))

    def with_cells(self, changes: Mapping[int, Cell]) -> "Row":
        """A copy with other cells in some columns."""
        if not changes:
            return self
        cells = self.cells + [""] * (max(changes) + 1 - len(self.cells))
        for column, cell in changes.items():
            cells[column] = cell
        return self._replace(cells=cells)

    @property
    def filled(self) -> list[int]:
        """The columns whose cells are not empty."""
        return [column for column, cell in enumerate(self.cells) if cell != ""]

    @property
    def texts(self) -> list[str]:
        """The cells that are not empty, as text."""
        return [as_text(cell) for cell in self.cells if cell != ""]


def as_text(cell: Cell) -> str:
    """A cell as a name. A workbook's 10.0 is "10"."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def without_zero_decimals(text: str) -> str:
    """A number that is a name. A data frame saves 3 as 3.0 where other cells are empty."""
    return re.sub(r"^(\d+)[.,]0*$", r"\1", text)


def is_error(cell: Cell) -> bool:
    """Whether a cell holds a spreadsheet's error, or a formula in place of its result."""
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell))


def is_dash(cell: Cell) -> bool:
    """Whether a cell is the dash that stands for nothing, perhaps beside a currency sign."""
    return isinstance(cell, str) and bool(_DASH.fullmatch(cell))


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell) or _DASH.fullmatch(cell))


def is_unlimited(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_UNLIMITED.fullmatch(cell))


def is_tick(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_TICK.fullmatch(cell.strip(_AFTER_A_TICK)))


def is_no(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_NO.fullmatch(cell.strip(_AFTER_A_TICK)))


def trimmed(text: Cell) -> Cell:
    """A cell on one line, with single spaces and no invisible characters."""
    if not isinstance(text, str):
        return text
    if text.startswith('="') and text.endswith('"'):  # how exports keep the zeros of ="0010"
        text = text[2:-1]
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    if "\n" not in text.strip():
        return " ".join(text.split())
    lines = MultilineText(" ".join(text.split()))
    lines.typed = text.strip()
    return lines
