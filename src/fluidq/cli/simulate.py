"""`fluidq simulate`: whole, random jobs under one policy or several."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fluidq.cli import options
from fluidq.cli.printing import note, print_json
from fluidq.cli.progress import progress
from fluidq.cli.simulation_text import print_results
from fluidq.dispatch.baselines import BASELINES, baselines_for
from fluidq.display.numbers import figure
from fluidq.errors import InputError
from fluidq.support.messages import listed, located

if TYPE_CHECKING:
    from fluidq.network import Network
    from fluidq.simulation.disciplines import Discipline
    from fluidq.simulation.results import Simulation

# The attributes of a result that --json copies as they are
_SETTINGS = (
    "objective",
    "settled",
    "preemptive",
    "horizon",
    "warmup",
    "replications",
    "seed",
    "events",
)

Policies = Annotated[
    list[str] | None,
    typer.Option(
        "--policy",
        metavar="POLICY.json|NAME",
        help=f"A policy file, or one of {', '.join(BASELINES)}. Repeat it to compare several. "
        "Add +avoid-setups to a name for that variant. By default, all the baselines.",
    ),
]
Priorities = Annotated[
    list[str] | None,
    typer.Option(
        "--priority",
        metavar="CLASS,CLASS,…",
        help="Your own priority list, highest first. The classes left out come last.",
    ),
]
Baselines = Annotated[bool, typer.Option("--baselines", help="Compare with all the baselines.")]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="FILE", help="Draw the queues over time, as .png, .svg or .pdf."
    ),
]
Log = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE.csv",
        help="Write the first policy's first run, with a row for each visit of a job to a class.",
    ),
]


def simulate(
    source: options.NetworkSource,
    column: options.Column = None,
    policy: Policies = None,
    priority: Priorities = None,
    baselines: Baselines = False,
    preemptive: options.Preemptive = None,
    avoid_setups: options.AvoidSetups = None,
    objective: options.Objective = "cost",
    state: options.State = None,
    horizon: options.Horizon = None,
    warmup: options.Warmup = None,
    replications: options.Replications = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    output: Output = None,
    log: Log = None,
    json: options.Json = False,
) -> None:
    """Simulate whole, random jobs under a policy, or compare several on the same jobs."""
    from fluidq.formats.kinds import Kind
    from fluidq.formats.writing import require_distinct, require_writable
    from fluidq.simulation.api import simulate_all
    from fluidq.simulation.experiment import experiment_of

    network = options.chosen_network(source, column)
    disciplines = _disciplines(network, policy or [], priority or [], baselines, avoid_setups)
    backlog = None if state is None else options.chosen_states(network, state, None)[0]
    if preemptive is None:
        preemptive = _common_preemption(disciplines)
    experiment = experiment_of(network, preemptive, backlog, horizon, warmup, objective)
    require_distinct({"--output": output, "--log": log})
    if output is not None:
        _require_picture(output, [source, *(policy or ())])
    if log is not None:
        require_writable(log, [source, *(policy or ())], Kind.LOG)
    with progress() as report:
        report("Simulating", 0, len(disciplines) * (replications or experiment.replications))
        results = simulate_all(experiment, disciplines, replications, seed, jobs, report)
        if log is not None:
            report("Writing the log", 0, None)
            results[0].write_log(log)
    for warning in _warnings(results, warmup is not None):
        note(f"warning: {warning}")
    if json:
        for result in results:
            print_json(_record(result, results[0]))
    else:
        has_long_run = results[0].settled is not None
        print_results(results, finite=horizon is not None or not has_long_run)
    if output is not None:
        _save_picture(results, output)


def _save_picture(results: list["Simulation"], path: Path) -> None:
    from fluidq.display.canvas import save_figure
    from fluidq.display.queues import queues_figure

    one_scale = not any(result.unstable for result in results)
    save_figure(queues_figure([result.chart() for result in results], one_scale), path)


def _disciplines(
    network: "Network",
    policies: list[str],
    priority_lists: list[str],
    baselines: bool,
    avoid_setups: bool | None,
) -> list["Discipline"]:
    """The rules to simulate. The baselines are added if asked for, or if no rule was named."""
    from fluidq.simulation.disciplines import discipline_of

    chosen = [_discipline(network, text) for text in policies]
    for names in priority_lists:
        with located("--priority"):
            ranked = discipline_of(network, [name.strip() for name in names.split(",")])
        chosen.append(ranked.named(f"priority {names}"))
    chosen = [discipline.avoiding_setups(avoid_setups) for discipline in chosen]
    if baselines or not chosen:
        for name in baselines_for(network):
            baseline = discipline_of(network, name).avoiding_setups(avoid_setups)
            if all(baseline.name != discipline.name for discipline in chosen):
                chosen.append(baseline)
    return chosen


def _common_preemption(disciplines: list["Discipline"]) -> bool | None:
    """Whether to compare all rules with preemption: not if any was tuned without it.

    It is None if no rule states a preference.
    """
    tuned_for = {discipline.preemptive for discipline in disciplines} - {None}
    return all(tuned_for) if tuned_for else None


def _require_picture(output: Path, inputs: list[str]) -> None:
    from fluidq.formats.kinds import Kind
    from fluidq.formats.writing import require_writable

    with located(output):
        if output.suffix.lower() not in options.PICTURE_ENDINGS:
            raise InputError("end the name with .png, .svg or .pdf.")
    require_writable(output, inputs, Kind.PICTURE)


def _discipline(network: "Network", text: str) -> "Discipline":
    from fluidq.simulation.disciplines import discipline_of

    policy = options.chosen_policy(network, text)
    if isinstance(policy, str):
        return discipline_of(network, policy)
    with located(text):
        return discipline_of(network, policy).named(text)


def _warnings(results: list["Simulation"], warmup_given: bool) -> Iterator[str]:
    from fluidq.network.stability import is_overloaded
    from fluidq.objective import Objective
    from fluidq.simulation.time_scales import time_scales

    first, network = results[0], results[0].network
    for result in results:
        if result.deadlock is not None:
            yield f"under {result.policy}, {result.deadlock}."
        elif result.unstable:
            yield f"the queues grow without bound under {result.policy}."
    warning = Objective(network).warning
    if warning and len(results) > 1:
        yield warning
    unfinished = max(result.unfinished.mean for result in results)
    if is_overloaded(network):
        yield (
            f"{listed(network.bottleneck()[0])} cannot keep up, at a load of "
            f"{figure(network.loads.max())}. So the figures hold only up to this horizon."
        )
    elif first.cleared and unfinished > 0:
        yield (
            f"about {figure(unfinished, 2)} jobs can never start, for want of a full batch, a "
            "minimum run or a machine on shift."
        )
    elif first.settled is False and first.state is not None and not warmup_given:
        time = figure(time_scales(network, first.state).settling, 2)
        yield (
            f"the network is still {'settling' if first.state.any() else 'filling'} after the "
            "warm-up, so the figures depend on the start. For long-run averages, give a --warmup "
            f"of about {time} and a longer --horizon."
        )


def _record(result: "Simulation", first: "Simulation") -> dict[str, object]:
    from fluidq.simulation.results import ESTIMATES, columns

    record: dict[str, object] = {"policy": result.policy, "unstable": result.unstable}
    record["deadlocks"] = [
        {"replication": k, "servers": deadlock.servers, "time": deadlock.time}
        for k, deadlock in result.deadlocks.items()
    ]
    for names in ESTIMATES.values():
        record |= columns({name: getattr(result, name) for name in names})
    record["products"] = {name: columns(p.estimates) for name, p in result.products.items()}
    record["occupancy"] = result.occupancy
    if result.network.floor.has("service_level"):
        record["service_level_times"] = result.service_level_times
        record["service_level_over_time"] = result.service_level_over_time
    record |= result.cost_above(first).fields("above_first")
    record["time_unit"] = result.network.time_unit
    return record | {name: getattr(result, name) for name in _SETTINGS}
