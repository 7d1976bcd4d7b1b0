"""A file as grids of cells: one for each sheet, or for each separator that its text may have.

Neither the sheet nor the separator is guessed here. The reader that knows which headings it is
looking for chooses among the grids.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Row, as_text, trimmed
from fluidq.formats.tables.delimited import find_separators, split_rows
from fluidq.formats.text import InputFile, InputFolder
from fluidq.support.messages import counted, listed, located, quote

# A header must be among this many rows that are not empty.
HEAD_ROWS = 50
# A message spells out the numbers of this many rows.
_ROWS_NAMED = 6


@dataclass(frozen=True, eq=False)
class Grid:
    """A sheet of a workbook, or text split at one separator. A folder's files are its sheets."""

    file: InputFile
    read: Callable[[], Iterable[Row]]
    separator: str = ""
    sheet: str = ""
    hidden: bool = False

    def rows(self, after: int = 0) -> Iterator[Row]:
        """The rows below row number `after` that are not empty, with their text trimmed."""
        for row in self.read():
            if row.number > after:
                cells = list(map(trimmed, row.cells))
                if cells.count("") < len(cells):
                    merged = {column: trimmed(cell) for column, cell in row.merged.items()}
                    yield Row(row.number, cells, merged, row.hidden)

    @cached_property
    def head(self) -> list[Row]:
        """The first rows, as far as they can be read with this separator."""
        rows: list[Row] = []
        try:
            rows.extend(islice(self.rows(), HEAD_ROWS))
        except InputError:
            if not self.separator:
                raise
        return rows

    def above(self, header: Row) -> list[Row]:
        return [row for row in self.head if row.number < header.number]

    def head_below(self, header: Row) -> list[Row]:
        return [row for row in self.head if row.number > header.number]

    def body(self, header: Row, most: int | None = None) -> list[Row]:
        """Up to `most` rows under a header. A row of text with too many separators is refused."""
        rows = list(islice(self.rows(after=header.number), most))
        width = len(header.cells)
        # Some programs end every row but the header with a separator.
        evenly_padded = len({len(row.cells) for row in rows}) == 1
        for row in rows:
            if not self.separator or len(row.cells) <= width:
                continue
            if row.filled[-1] >= width or (self.separator == "," and not evenly_padded):
                raise InputError(
                    f"{self.place(row)} has {counted(len(row.cells), 'cell')}, but the header has "
                    f"{width}. Use decimal points, and put quotation marks around any text that "
                    f"holds a {quote(self.separator)}."
                )
        return rows

    @property
    def title(self) -> str:
        """The sheet's name, and the text that stands alone in its first row."""
        name = re.sub(r"(?i)\.[ct]sv$", "", self.sheet).replace("_", " ")
        if self.head and len(self.head[0].texts) == 1:
            name += " " + self.head[0].texts[0]
        return name.strip()

    def titles_above(self, header: Row) -> list[str]:
        """The sheet's title, and the text of each row above a header."""
        lines = (" ".join(map(as_text, row.cells)).strip() for row in self.above(header))
        return [self.title, *lines]

    def place(self, *rows: Row) -> str:
        """Where some rows are, for a message."""
        sheet = f"sheet {quote(self.sheet)}, " if self.sheet else ""
        numbers = ", ".join(str(row.number) for row in rows[:_ROWS_NAMED])
        rest = f" and {len(rows) - _ROWS_NAMED:,} more" if len(rows) > _ROWS_NAMED else ""
        return f"{sheet}{'row' if len(rows) == 1 else 'rows'} {numbers}{rest}"

    def error(self, row: Row, message: str) -> InputError:
        return InputError(f"{self.place(row)}: {message}")

    def warn(self, message: str, row: Row | None = None) -> None:
        """Tell the user of a choice made in reading a row, or the whole sheet."""
        if row is not None:
            message = f"{self.place(row)}: {message}"
        elif self.sheet:
            message = f"sheet {quote(self.sheet)}: {message}"
        self.file.warn(message)

    def cell_error(self, row: Row, column: int, subject: str) -> str:
        """The message about a cell that holds a spreadsheet's error."""
        letters, rest = "", column + 1
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(ord("A") + letter) + letters
        cell = row.text(column)
        hint = "Mend its formula, or type the value."
        if not cell.startswith(("#", "Err")):
            hint = "Open the file in a spreadsheet and save it, or type the value."
        address = f"{letters}{row.number}"
        return f"{self.place(row)}: {subject} is {quote(cell)} in cell {address}. {hint}"


def read_grids(file: InputFile, hidden: bool = False) -> list[Grid]:
    """The ways to read a file as a table, the likeliest first, with hidden sheets if asked for."""
    if isinstance(file, InputFolder):
        sheets = []
        for member in file.members:
            with located(member.path.name):
                grid = max(read_grids(member), key=_separator_merit)
            sheets.append(replace(grid, file=file, sheet=member.path.name))
        return sheets
    if file.is_workbook or file.suffix == ".xlsx":
        from fluidq.formats.tables.workbooks import read_worksheets  # openpyxl is slow to import

        return [
            Grid(file, sheet.read, sheet=sheet.name, hidden=sheet.hidden)
            for sheet in read_worksheets(file.content)
            if hidden or not sheet.hidden
        ]
    text, separators = find_separators(file.text)
    grids = [Grid(file, partial(split_rows, text, mark), mark) for mark in separators]
    if not any(grid.head for grid in grids):
        next(grids[0].rows(), None)  # raises what keeps even the first row from being read
    return grids


def only_sheet(grids: list[Grid], content: str, advice: str = "") -> Grid:
    """The first of the grids that fit, unless they are sheets and so compete."""
    if len(grids) > 1 and grids[0].sheet:
        raise InputError(
            f"the sheets {listed(grid.sheet for grid in grids)} each hold {content}. "
            f"Hide or remove all but one.{advice}"
        )
    return grids[0]


def mention_sheets(unread: Iterable[Grid], file: InputFile, advice: str = "") -> None:
    """Warn of the visible sheets that look like data, and not like a page of notes."""
    visible = [grid for grid in unread if grid.sheet and not grid.hidden]
    names = [grid.sheet for grid in visible if sum(len(row.filled) > 1 for row in grid.head) > 1]
    if names:
        file.warn(f"sheets that are not read: {listed(names)}.{advice}")


def _separator_merit(grid: Grid) -> tuple[bool, int, int]:
    """The best separator splits the most rows. Spaces are the last resort."""
    widths = [len(row.cells) for row in grid.head]
    return grid.separator != " ", sum(width > 1 for width in widths), sum(widths)
