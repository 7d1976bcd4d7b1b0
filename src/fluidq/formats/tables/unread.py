"""What to tell the user about the columns that are not read, and about those that are missing."""

import re
from collections import Counter
from collections.abc import Collection

from fluidq.errors import InputError
from fluidq.formats.tables.cells import is_error
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import FLOOR_FIELD, KEY, SERVER, Field, matches
from fluidq.formats.tables.grid import HEAD_ROWS
from fluidq.formats.tables.header import Column, Header
from fluidq.formats.tables.units import words
from fluidq.network.names import misspelled, name_key
from fluidq.support.messages import listed, quote

_RETIRED = re.compile("obsolete|inactive|deleted|cancell?ed|expired|superseded|disabled", re.I)
_MOST_HINTS = 3


def mention_unread_columns(table: Columns, fields: tuple[Field, ...]) -> None:
    """Say which columns go unread, and which of the `fields` they might hold."""
    unread = table.unread()
    read_for = {column.field.group: column for column in reversed(table.columns.values())}
    for rival in table.header.rivals:
        read = read_for.get(rival.field.group)
        if rival.position in unread and read and _competes(rival, read):
            del unread[rival.position]
            table.file.warn(
                f"{quote(read.heading)} is read as {read.field.key}, and {quote(rival.heading)} is "
                f"not read. To read it instead, give {column_flag(rival.field.key, rival.heading)}."
            )
    hints = []
    for position, heading in unread.items():
        if faulty := [row for row in table.rows if is_error(row.cell(position))]:
            table.file.warn(table.grid.cell_error(faulty[0], position, quote(heading)))
        if retired := [row for row in table.rows if _RETIRED.fullmatch(row.text(position))]:
            table.file.warn(
                f"rows marked {quote(retired[0].cell(position))} are read too: "
                f"{table.grid.place(*retired)}. Delete any that should not count."
            )
        if name_key(heading) == name_key("wip_cap"):
            hints.append(" A wip_cap needs a network file, which fluidq convert writes.")
        elif key := _resembled_field(heading, table.header, fields):
            hints.append(f" If {quote(heading)} holds {key}, give {column_flag(key, heading)}.")
    if unread:
        names = listed(unread.values(), most=20)
        table.grid.warn(f"columns that are not read: {names}.{''.join(hints[:_MOST_HINTS])}")


def column_flag(key: str, heading: str, unit: str = "") -> str:
    """The option that reads a heading as a field, perhaps in a unit."""
    return f"--column {key}={quote(f'{heading} ({unit})' if unit else heading)}"


def missing_column(table: Columns, key: str, headings: Collection[str]) -> InputError:
    """The complaint about a column that is needed, given the headings that went unread."""
    hint = "Add it."
    unnumbered = Counter(re.sub(r"(?i)(op\w*|step)?\W*\d+", "", text) for text in set(headings))
    if any(count > 1 and matches(heading, (SERVER,)) for heading, count in unnumbered.items()):
        hint = (
            "The steps seem to stand side by side. Give each step a row of its own. If they are "
            'alternatives, head them "Machine", "Alt machine 1" and so on.'
        )
    elif headings:
        names = listed(headings, most=12)
        hint = f"Add it, or say which of {names} it is: {column_flag(key, 'HEADING')}."
    if key == "server" and len(headings) > 1:
        hint += ' If each server has a column, put "Skills" in the name of the sheet or the file.'
    return table.header.error(f"the column {quote(key)} is missing. {hint}")


def no_header(wanted: str) -> InputError:
    return InputError(
        f"there is no header in the first {HEAD_ROWS} rows. One row must name the columns {wanted}."
    )


def refuse_misspelled_keys(header: Header, fields: tuple[Field, ...]) -> None:
    """Refuse a heading that is an absent field's key, but misspelled or with an unknown unit."""
    absent = [field.key for field in fields if field.group not in header.groups]
    # A heading of one word, or of an alternate, may be nearly a key by chance.
    absent = [key for key in absent if ("_" in key and "alternate" not in key) or key == "machines"]
    read = {column.heading for column in header.columns.values()}
    for heading in header.row.texts:
        name, *unit = re.split(r"\s*[(\[]", heading, maxsplit=1)
        if heading in read or matches(heading, fields) or not (key := misspelled(name, absent)):
            continue
        if unit and matches(name, fields):
            raise header.error(
                f"the unit of {quote(heading)} is unknown, or is not one that {key} can have. "
                "Write a time's as in (min), and a rate's as in (per hour)."
            )
        raise header.error(
            f"unknown column {quote(heading)}. Did you mean {quote(key)}? Rename or remove it."
        )


def _competes(rival: Column, read: Column) -> bool:
    """Whether the choice was a guess. A description beside a name or a number is no competitor."""
    key = rival.field.key
    if read.rank <= KEY or key == "step":
        return False
    if key == "server":
        return rival.rank <= max(read.rank, 1)
    if key == "operation_number":
        return not rival.is_last_resort
    return key != "product" or rival.rank == read.rank


def _resembled_field(heading: str, header: Header, fields: tuple[Field, ...]) -> str | None:
    """The key of an absent field that a heading names in part, as "Demand Q3" does."""
    parts = [word for word in words(heading) if word.isalpha()]
    for field in fields:
        if field.group not in header.groups and re.fullmatch(field.perhaps, "".join(parts)):
            return field.key
    if key := misspelled(heading, (key for key in FLOOR_FIELD if "_" in key)):
        return key if name_key(key) != name_key(heading) else None
    for part in (" ".join(parts[:2]), *parts[:1], *parts[-1:]):
        for match in matches(part, fields):
            if match.field.group not in header.groups and match.field.kind != "name":
                return match.field.key
    return None
