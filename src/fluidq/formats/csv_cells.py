"""A user's text as a cell of CSV, which every spreadsheet reads back as text."""

# Python's `csv` leaves a lone carriage return unquoted, where a spreadsheet starts a new row.
_NEEDS_QUOTES = frozenset(',;"\t\r\n')
_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_cell(text: str) -> str:
    """An apostrophe in front keeps a spreadsheet from taking the text for a formula."""
    if text.lstrip().startswith(_FORMULA_STARTS):
        text = "'" + text
    if _NEEDS_QUOTES.isdisjoint(text):
        return text
    return '"' + text.replace('"', '""') + '"'


def plain_text(cell: str) -> str:
    """A cell's text without the apostrophe that `csv_cell` put in front."""
    is_guarded = cell.startswith("'") and cell[1:].lstrip().startswith(_FORMULA_STARTS)
    return cell[1:] if is_guarded else cell
