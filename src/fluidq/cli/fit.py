"""`fluidq fit`: a network file from an event log."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fluidq
from fluidq.cli import options
from fluidq.cli.printing import note, print_json, print_table, say
from fluidq.cli.progress import progress
from fluidq.display.numbers import interval
from fluidq.support.messages import counted, in_unit, listed, quote

if TYPE_CHECKING:
    from fluidq.fitting.api import Fit
    from fluidq.fitting.comparison import LogAndModel

# The terminal shows the busiest classes. JSON has them all.
_CLASSES_SHOWN = 30

Log = Annotated[
    Path,
    typer.Argument(
        metavar="LOG",
        help="A table (CSV, TSV or xlsx) with a row for each job and step, and its start and end.",
    ),
]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="NETWORK.toml", help="The file to write: TOML or JSON."),
]
TimeUnit = Annotated[
    str | None,
    typer.Option(
        "--time-unit",
        metavar="UNIT",
        help="The network's unit, from seconds to weeks. Dates are converted to it, and numbers "
        "are taken to be in it.",
    ),
]
Column = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="KEY=HEADING",
        help='Which heading holds what, as in started="Picked up". The keys are job, class, '
        "product, server, machine, resource, arrived, started, ended, wait, duration, date, "
        "outcome and abandoned. Repeat it for each column.",
    ),
]
Rule = Annotated[
    str | None,
    typer.Option(
        "--policy",
        metavar="BASELINE",
        help="The rule to simulate, such as cmu. By default FCFS, or the log's priorities.",
    ),
]


def fit(
    log: Log,
    output: Output = None,
    time_unit: TimeUnit = None,
    column: Column = None,
    policy: Rule = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Fit a network to an event log, and compare its simulation with that log."""
    from fluidq.formats.kinds import Kind
    from fluidq.formats.networks import require_network_ending
    from fluidq.formats.writing import require_writable

    if output is not None:
        require_writable(output, [log], Kind.NETWORK)
        require_network_ending(output)
    columns = options.chosen_columns(column)
    with progress() as show:
        show("Reading the log", 0, None)
        result = fluidq.fit(
            log, time_unit, columns=columns, policy=policy, seed=seed, jobs=jobs, progress=show
        )
    if output is not None:
        result.save(output)
    if json:
        print_json(_record(result))
        return
    _print_reading(result)
    _print_comparison(result)
    say("\n".join(["", *result.notes, "", result.verdict]))
    note("Give -o NETWORK.toml to keep the network." if output is None else f"Wrote {output}")


def _record(result: "Fit") -> dict[str, object]:
    comparison = result.comparison
    return {
        "jobs": result.jobs,
        "rows": result.rows,
        "skipped_rows": result.skipped_rows,
        "skipped": [skipped._asdict() for skipped in result.skipped],
        "columns": result.columns,
        "time_unit": result.network.time_unit,
        "classes": result.network.classes,
        "servers": result.network.servers,
        "policy": result.policy,
        "preemptive": result.simulation.preemptive,
        "time_in_system": comparison.time_in_system._asdict(),
        "abandoned": comparison.abandoned._asdict(),
        "waiting_time": [wait._asdict() for wait in comparison.waiting_time.values()],
        "agrees": result.agrees,
        "verdict": result.verdict,
        "notes": result.notes,
    }


def _print_reading(result: "Fit") -> None:
    from fluidq.cli.network_text import size_of

    columns = (
        key if key == heading else f"{quote(heading)} as {key}"
        for key, heading in result.columns.items()
    )
    size = f"{counted(result.jobs, 'job')} in {counted(result.rows, 'row')}"
    say(f"Read {size}: {', '.join(columns)}.")
    for skipped in result.skipped:
        say(f"Skipped {skipped}.")
    say(f"The network has {size_of(result.network)}.")


def _print_comparison(result: "Fit") -> None:
    comparison, network = result.comparison, result.network
    busiest = set(sorted(network.classes, key=lambda c: -comparison.visits[c])[:_CLASSES_SHOWN])
    rows = [
        (f"wait for {name}", f"{comparison.visits[name]:,}", *_cells(wait, comparison.unstable))
        for name, wait in comparison.waiting_time.items()
        if name in busiest
    ]
    totals = {"time in system": comparison.time_in_system}
    if comparison.abandoned.log:
        totals["share that give up"] = comparison.abandoned
    for name, total in totals.items():
        rows.append((name, f"{comparison.jobs:,}", *_cells(total, comparison.unstable)))
    say()
    print_table((in_unit("mean", network.time_unit), "visits", "log", "model"), rows)
    if len(network.classes) > _CLASSES_SHOWN:
        say(f"These are the {_CLASSES_SHOWN} busiest classes. --json has them all.")
    rule = result.policy
    if isinstance(rule, list):
        rule = f"the log's priorities, from the highest: {listed(rule)}"
    preemption = ", with preemption" if result.simulation.preemptive else ""
    say(f"Simulated under {rule}{preemption}.")


def _cells(means: "LogAndModel", unstable: bool) -> tuple[str, str]:
    """A mean that does not vary gets no interval."""
    model = "-" if unstable else interval(means.model, means.model_ci95 or math.nan)
    return interval(means.log, means.log_ci95 or math.nan), model
