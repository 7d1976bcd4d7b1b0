"""`fluidq solve`: the optimal plan from one state or from many."""

import sys
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fluidq
from fluidq.cli import options
from fluidq.cli.printing import note, print_json, print_table
from fluidq.cli.progress import progress
from fluidq.errors import InputError
from fluidq.support.messages import located

if TYPE_CHECKING:
    from fluidq.network import Network
    from fluidq.solver import Plan

_JSON_FIELDS = (
    "cost",
    "gap",
    "exact",
    "times",
    "effort",
    "states",
    "costate",
    "bound",
    "only_a_bound",
    "uncounted_cost",
    "capacity_prices",
    "capacity_prices_over_time",
)


Horizon = Annotated[
    float | None,
    typer.Option(
        metavar="T",
        callback=options.positive,
        help="Plan up to time T only, as an overloaded network or a repeating schedule needs. "
        "By default, until the network is empty for good.",
    ),
]
TimeLimit = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        callback=options.positive,
        help="Stop each solve after this long, with the best plan so far and its gap. "
        "The default is 300, or none with --gap.",
    ),
]
Gap = Annotated[
    float | None,
    typer.Option(
        metavar="SHARE",
        help="Stop once the cost is proved within this share of the optimum: 0.01 is 1%. "
        "With 0, go on until the plan is exact.",
    ),
]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Also write the whole plan: as a table (.csv), or as a picture (.png, .svg or .pdf).",
    ),
]


def solve(
    source: options.NetworkSource,
    column: options.Column = None,
    state: options.State = None,
    states: options.States = None,
    robust: options.Robust = False,
    horizon: Horizon = None,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    jobs: options.Jobs = None,
    output: Output = None,
    json: options.Json = False,
) -> None:
    """Compute the optimal plan, with its certified gap."""
    network = options.chosen_network(source, column)
    options.note_left_out(network)
    starts = options.chosen_states(network, state, states)
    if state is None and states is None and not (starts.any() or network.is_scheduled):
        options.note_no_initial_jobs()

    from fluidq.cli.plan_text import print_plan, summary_header, summary_row
    from fluidq.solver.phases import phases_of

    with located(source):
        phases_of(network, horizon)
        if horizon is None:
            network.require_stable(robust)
    total = len(starts) if len(starts) > 1 else None
    rows, doubts = [], _Doubts()
    with (
        _writer(output, network, len(starts), inputs=[source, states]) as write,
        progress(bar=not (json and sys.stdout.isatty())) as report,
    ):
        report("Solving", 0, total)
        plans: Iterable[Plan]
        if len(starts) == 1:
            plan = fluidq.solve(
                network, starts[0], robust, horizon, time_limit=time_limit, gap=gap, progress=report
            )
            plans = [plan]
        else:
            plans = fluidq.solve_many(
                network, starts, jobs, robust, horizon=horizon, time_limit=time_limit, gap=gap
            )
        for number, plan in enumerate(plans, 1):
            write(plan)
            if json:
                record = {name: getattr(plan, name) for name in _JSON_FIELDS}
                print_json(
                    record | {"time_unit": network.time_unit, "activities": network.activities}
                )
            rows.append(summary_row(number, plan))
            doubts.add(plan, gap)
            report("Solving", number, total)
    doubts.warn(bounds_too=json or len(starts) > 1)
    if json:
        return
    if len(starts) == 1:
        print_plan(plan)
    else:
        print_table(summary_header(network.time_unit), rows, left=())


def _writer(
    output: Path | None, network: "Network", plans: int, inputs: list[str | Path | None]
) -> AbstractContextManager[Callable[["Plan"], None]]:
    """What takes each plan to the output file, chosen by the file's ending."""
    from fluidq.formats.kinds import Kind
    from fluidq.formats.plans import plan_writer
    from fluidq.formats.writing import require_writable

    if output is None:
        return nullcontext(lambda plan: None)
    if output.suffix.lower() == ".csv":
        require_writable(output, inputs, Kind.PLAN)
        return plan_writer(output, network)
    with located(output):
        if output.suffix.lower() not in options.PICTURE_ENDINGS:
            raise InputError(
                "end the name with .csv for a table, or .png, .svg or .pdf for a picture."
            )
        if plans != 1:
            raise InputError(
                f"a picture shows one plan, not {plans:,}. Give one state, or write .csv."
            )
    require_writable(output, inputs, Kind.PICTURE)

    from fluidq.display.canvas import save_figure
    from fluidq.display.plans import plan_figure

    return nullcontext(lambda plan: save_figure(plan_figure(plan.chart()), output))


@dataclass
class _Doubts:
    """The gaps that are wider than was asked for, and how many plans are only bounds."""

    gaps: list[float] = field(default_factory=list)
    bounds: int = 0

    def add(self, plan: "Plan", gap: float | None) -> None:
        if not plan.exact and plan.gap > (gap or 0):
            self.gaps.append(plan.gap)
        if plan.only_a_bound:
            self.bounds += 1

    def warn(self, bounds_too: bool) -> None:
        if self.gaps:
            note(
                f"warning: {_plans_are(len(self.gaps))} not exact, with a gap of up to "
                f"{max(self.gaps):.2g}. --time-limit and --gap say when to stop."
            )
        if self.bounds and bounds_too:
            note(
                f"warning: {_plans_are(self.bounds)} only a bound, with more machines on a class "
                "than it has jobs. For whole jobs, use fluidq simulate."
            )


def _plans_are(count: int) -> str:
    return "1 plan is" if count == 1 else f"{count:,} plans are"
