"""The columns of an event log, and how a log is told from a route table."""

import re
import shlex
from collections.abc import Mapping

from fluidq.errors import InputError
from fluidq.formats.tables.fields import ROUTE_FIELDS, Field
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.header import Header, find_header
from fluidq.formats.tables.numbers import is_number
from fluidq.formats.tables.route_sheet import require_chosen
from fluidq.network.names import key_suggestion
from fluidq.support.messages import listed, quote

# Parts of the patterns for headings
_ID = "(no|nr|num|number|id|code|ref|key)?"
_NAME = "(no|nr|num|number|id|code|name)?"
# The words of "(dd/mm/yyyy hh:mm)", where a slash reads as "per"
_DATE_FORMAT = "((dd|mm|yy)(dd|mm|yy|per|hh:mm|:ss)+)?"
_WHEN = f"(date|time|datetime|timestamp|ts|dt|at|on)?{_DATE_FORMAT}"
_OF = "(actual|service|ser|talk|operation|op|activity|task|treatment)?"
_LENGTH = "(time|duration|length)?(<time>)?"

LOG_FIELDS = (
    Field(
        "job",
        "name",
        (
            f"(case|job|call|visit|encounter|ticket|lot){_ID}|caseconceptname",
            f"((work|production|shop)?order|wo|serial|batch){_ID}",
            f"patient{_ID}|id",
        ),
    ),
    Field(
        "class",
        "name",
        (
            f"(activity|step|operation|op|task|stage){_NAME}",
            f"conceptname|(queue|skill|process|event){_NAME}",
        ),
    ),
    Field(
        "product",
        "name",
        (f"(product|part|item|material){_NAME}", "(job|call|case|patient|customer)?type"),
    ),
    Field(
        "server",
        "name",
        (f"(server|work(center|centre|station)|station|ward){_NAME}", "department|team|role"),
    ),
    Field("machine", "name", (f"(machine|equipment|tool|bed){_NAME}",)),
    Field(
        "resource",
        "name",
        (
            f"(resource|agent|operator|worker|employee|staff|doctor|nurse){_NAME}",
            f"orgresource|user{_NAME}",
        ),
    ),
    Field(
        "arrived",
        "time",
        (
            f"(call)?(enabled?|arrived?|arrival|queued|ready|received|offered){_WHEN}",
            f"(q|queue)(start|entry|entered){_WHEN}|time(of)?arrival|(created|checkin){_WHEN}",
            f"callstart(ed)?{_WHEN}",
        ),
    ),
    Field(
        "started",
        "time",
        (
            f"(call)?(answer|answered|connected){_WHEN}",
            f"{_OF}(start|started|begin){_WHEN}|(admitted|admission|trackin){_WHEN}",
        ),
    ),
    Field(
        "ended",
        "time",
        (
            f"{_OF}(end|ended|finish|finished|completed?|completion|stop|exit){_WHEN}",
            f"(discharged?|departure|trackout|hangup|disconnected|callend(ed)?){_WHEN}",
            "timetimestamp",
        ),
    ),
    Field("wait", "time", (f"(wait|waiting){_LENGTH}|(q|queue)(time|duration|<time>)",)),
    Field(
        "duration",
        "time",
        (f"(handle|handling){_LENGTH}", f"(talk|service|ser|processing){_LENGTH}|(call)?duration"),
    ),
    Field("date", "name", ("(call)?date",)),
    Field("outcome", "name", ("(call)?(outcome|disposition|result|status)",)),
    Field("abandoned", "name", ("(is|call)?abandon(ed)?",)),
)
MOMENTS = ("arrived", "started", "ended")
DURATIONS = ("wait", "duration")


def find_log(grids: list[Grid], chosen: Mapping[str, str]) -> Header:
    """The header that names the most columns of a log, which must give a start and an end."""
    keys = [field.key for field in LOG_FIELDS]
    for key in chosen:
        if key not in keys:
            raise InputError(f"a log has no column {quote(key)}. {key_suggestion(key, keys)}")
    chosen = {key: _without_added_format(heading, grids) for key, heading in chosen.items()}
    header = _best_header(grids, chosen)
    if not header.grid.head:
        raise InputError("there are no rows. Give one for each job and step.")
    require_chosen(header, header.columns.values(), chosen)
    found = header.columns.keys()
    is_given = {
        "started": "started" in found or found >= {"arrived", "wait"},
        "ended": "ended" in found or "duration" in found,
    }
    if missing := next((key for key in is_given if not is_given[key]), None):
        raise header.error(
            f"no column says when service {missing}. The headings are "
            f'{listed(header.row.texts, most=20)}. Name one with --column {missing}="HEADING".'
        )
    return header


def refuse_event_log(grids: list[Grid]) -> None:
    """A log has moments where a route table has times, so it would be misread as one."""
    if len(grids) > 1 and grids[0].sheet:  # a workbook may hold a log beside its routes
        return
    header = _best_header(grids, {})
    found, rows = header.columns, header.grid.head_below(header.row)
    moments = [found[key] for key in MOMENTS if key in found]
    if len(moments) + ("wait" in found) < 2 or "job" not in found or not rows:
        return
    if _route_groups(header) & {"arrival_rate", "service_time"}:
        return
    cells = [rows[0].text(column.position) for column in moments]
    has_clock_times = any(re.search(r"\d:\d\d", cell) for cell in cells)
    if has_clock_times or (any(map(is_number, cells)) and "duration" not in found):
        path = shlex.quote(str(header.grid.file.path))
        raise InputError(
            "this is an event log, with a row for each job and step. Make a network of it with: "
            f"fluidq fit {path} -o NETWORK.toml"
        )


def _without_added_format(heading: str, grids: list[Grid]) -> str:
    """`--column` may add the order of a date to its heading, which is no unit."""
    if any(heading in row.cells for grid in grids for row in grid.head):
        return heading
    return re.sub(r"(?i) *\([dmy\W]*yy[dmy\W]*\)$", "", heading)


def _route_groups(header: Header) -> set[str]:
    """What a route table would say with these headings, other than those of a log."""
    taken = {column.position for column in header.columns.values()}
    columns = find_header(header.grid, ROUTE_FIELDS, {}).columns.values()
    return {column.field.group for column in columns if column.position not in taken}


def _best_header(grids: list[Grid], chosen: Mapping[str, str]) -> Header:
    headers = [find_header(grid, LOG_FIELDS, chosen) for grid in grids]
    return max(headers, key=lambda header: len(header.columns))
