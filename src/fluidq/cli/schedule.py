"""`fluidq schedule`: when and where each job of an order book runs."""

from datetime import datetime
from itertools import groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fluidq
from fluidq.cli import options
from fluidq.cli.printing import note, print_json, print_table, say
from fluidq.cli.progress import progress
from fluidq.support.messages import counted

if TYPE_CHECKING:
    from fluidq.api.schedule import OrderSchedule

# What the terminal shows. The files have everything.
_ORDERS_SHOWN = 20
_SERVERS_SHOWN = 10
_MACHINES_SHOWN = 30
_OPERATIONS_SHOWN_PER_MACHINE = 3
# The attributes of a schedule that --json copies
_JSON_FIELDS = (
    "objective",
    "value",
    "bound",
    "gap",
    "makespan",
    "start",
    "finished",
    "method",
    "notes",
    "replications",
)

Orders = Annotated[
    Path | None,
    typer.Option(
        "--orders",
        metavar="FILE",
        help="A table with the columns order and product, and any of quantity, lot_size, release, "
        "due, weight and step. By default a sheet of NETWORK, or else its initial jobs.",
    ),
]
Start = Annotated[
    str | None,
    typer.Option(
        "--start",
        metavar="WHEN",
        help='The time from which to plan: a date such as "2026-03-02 06:00" if the orders have '
        "dates, or else a number. By default 0.",
    ),
]
Objective = Annotated[
    str,
    typer.Option(
        "--objective",
        metavar="cost|tardiness|makespan",
        help="What to minimise: the stated costs, the orders' weighted time past due, or the time "
        "until the last job ends.",
    ),
]
TimeLimit = Annotated[
    float,
    typer.Option(
        "--time-limit",
        metavar="SECONDS",
        callback=options.positive,
        help="The time for the search and for the runs with random times.",
    ),
]
Down = Annotated[
    list[str] | None,
    typer.Option(
        "--down",
        metavar="FILE|SERVER,FROM,TO",
        help="Downtime: a table with the columns server, machine, from and to, or one stop. "
        "SERVER,2,FROM,TO stops only machine 2. Repeat it for more.",
    ),
]
Previous = Annotated[
    Path | None,
    typer.Option(
        "--previous",
        metavar="FILE",
        help="An earlier schedule. What it starts before --start stays in place.",
    ),
]
Freeze = Annotated[
    str | None,
    typer.Option(
        "--freeze",
        metavar="DURATION",
        help="Also keep what --previous starts within this time of --start, such as 4h.",
    ),
]
Copies = Annotated[
    int, typer.Option("--copies", metavar="N", min=1, help="Repeat the initial jobs so many times.")
]
Column = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="KEY=HEADING",
        help='Which heading of the orders or the routes holds what, as in due="Ship by". '
        "orders.KEY is for the orders alone. Repeat it for each column.",
    ),
]
Replications = Annotated[
    int | None,
    typer.Option(
        "--replications",
        metavar="N",
        min=0,
        help="The runs with random times. By default 200, or those that fit in the time limit.",
    ),
]
Output = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="FILE", help="Write the schedule as CSV or xlsx."),
]
Report = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE", help="Write an HTML page with a Gantt chart."),
]


def schedule(
    source: options.NetworkSource,
    orders: Orders = None,
    start: Start = None,
    objective: Objective = "cost",
    time_limit: TimeLimit = 10,
    down: Down = None,
    previous: Previous = None,
    freeze: Freeze = None,
    copies: Copies = 1,
    output: Output = None,
    report: Report = None,
    column: Column = None,
    replications: Replications = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Schedule open orders: what runs next on each machine, and which orders will be late."""
    from fluidq.api.schedule import require_schedule_ending
    from fluidq.formats.kinds import Kind
    from fluidq.formats.writing import require_distinct, require_writable

    inputs = [source, orders, previous]
    require_distinct({"-o": output, "--report": report})
    if output is not None:
        require_schedule_ending(output)
        require_writable(output, inputs, Kind.SCHEDULE)
    if report is not None:
        require_writable(report, inputs, Kind.REPORT)
    with progress() as show:
        show("Scheduling", 0, None)
        result = fluidq.schedule(
            source,
            orders,
            objective,
            time_limit,
            start=start,
            down=down,
            previous=previous,
            freeze=freeze,
            copies=copies,
            columns=options.chosen_columns(column),
            replications=replications,
            seed=seed,
            jobs=jobs,
        )
    if output is not None:
        result.save(output)
    if report is not None:
        result.report(report)
    if json:
        print_json(_record(result))
        return
    _print_orders(result)
    _print_loads(result)
    _print_dispatch_lists(result)
    say()
    for sentence in result.notes:
        say(sentence)
    for path in filter(None, (output, report)):
        note(f"Wrote {path}")


def _record(result: "OrderSchedule") -> dict[str, object]:
    def with_iso_dates(fields: dict[str, object]) -> dict[str, object]:
        return {k: v.isoformat() if isinstance(v, datetime) else v for k, v in fields.items()}

    return with_iso_dates({name: getattr(result, name) for name in _JSON_FIELDS}) | {
        "time_unit": result.network.time_unit,
        "orders": list(map(with_iso_dates, result.orders)),
        "servers": list(map(with_iso_dates, result.servers)),
    }


def _print_orders(result: "OrderSchedule") -> None:
    """Print the headline, and then all the orders if they are few, or else only late ones."""
    from fluidq.report.schedule import words

    say(f"{words.headline(result)}\n{words.proof(result)}\nMethod: {result.method}.")
    if changes := words.changes(result):
        say("\n".join(["", *changes]))
    orders, late = result.tables.late_first, int((result.tables.tardiness > 0).sum())
    shown = len(orders) if len(orders) <= _ORDERS_SHOWN else min(late, _ORDERS_SHOWN)
    table = words.order_table(result, orders[:shown])
    if shown:
        say()
        print_table(*table)
    if late > shown:
        say(f"and {counted(late - shown, 'more late order')}")
    if words.WAITS_HEADING in table.headings:
        say(words.WAITS_MEANING)


def _print_loads(result: "OrderSchedule") -> None:
    from fluidq.report.schedule import words

    headings, rows, names = words.load_table(result)
    if rows:
        say(f"\n{words.LOAD_TITLE}")
        print_table(headings, rows[:_SERVERS_SHOWN], names)
    if len(rows) > _SERVERS_SHOWN:
        say(f"and {counted(len(rows) - _SERVERS_SHOWN, 'more server')}")


def _print_dispatch_lists(result: "OrderSchedule") -> None:
    from fluidq.report.schedule.words import machine_name, moment_text

    tables, columns = result.tables, result.tables.operations
    server, machine = tables.server, tables.timetable.machine
    machines = groupby(tables.still_to_do, lambda k: (server[k], machine[k]))
    lists = {
        place: list(islice(operations, _OPERATIONS_SHOWN_PER_MACHINE))
        for place, operations in machines
    }
    rows = [
        (
            machine_name(result.network, *place),
            *(columns[key][k] for key in ("order", "class", "quantity")),
            moment_text(columns["started"][k].item()),
            moment_text(columns["ended"][k].item(), is_end=True),
        )
        for place, operations in islice(lists.items(), _MACHINES_SHOWN)
        for k in operations
    ]
    if rows:
        say("\nNext on each machine")
        print_table(("machine", "order", "step", "quantity", "starts", "ends"), rows, range(3))
    if len(lists) > _MACHINES_SHOWN:
        say(f"and {counted(len(lists) - _MACHINES_SHOWN, 'more machine')}")
