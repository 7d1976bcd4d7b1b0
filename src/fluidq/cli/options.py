"""Arguments and options that several commands share."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fluidq
from fluidq.cli.printing import note
from fluidq.errors import InputError
from fluidq.support.messages import located, quote, suggestion

if TYPE_CHECKING:
    from fluidq.api.policy import Policy
    from fluidq.network import Network
    from fluidq.support.arrays import Floats


PICTURE_ENDINGS = (".png", ".svg", ".pdf")


def positive(value: float | None) -> float | None:
    """The callback of an option that takes a finite number above zero."""
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter(f"{value:g} is not a finite number above 0.")
    return value


NetworkSource = Annotated[
    str,
    typer.Argument(
        metavar="NETWORK",
        help="A network file (TOML or JSON), a route table (CSV, TSV, xlsx or a folder of CSV), "
        "or a bundled example: criss-cross, five-by-five-surge, hospital, mini-fab, n-model, "
        "reentrant-7, rybko-stolyar, paper-3, paper-7, paper-8, paper-9, paper-14, paper-20 or "
        "paper-33.",
    ),
]
Column = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="KEY=HEADING",
        help='Which heading of a route table holds what, as in service_time="Std hrs". '
        "Repeat it for each column.",
    ),
]
PolicyPath = Annotated[Path, typer.Argument(metavar="POLICY", help="A policy file.")]
State = Annotated[
    str | None,
    typer.Option(
        "--state",
        metavar="JOBS",
        help="The jobs in each class: 8,1,15 in the network's order, or etch=8,test=15 by name "
        "with the rest empty. By default, the network's initial jobs.",
    ),
]
States = Annotated[
    Path | None,
    typer.Option(
        "--states",
        metavar="FILE",
        help="Many states, one a row, by class name or by position. - reads standard input.",
    ),
]
Actual = Annotated[
    str | None,
    typer.Option("--network", metavar="NETWORK", help="Run on this network's rates instead."),
]
Time = Annotated[
    float | None,
    typer.Option(metavar="T", min=0, help="The moment in the schedule, if the network has one."),
]
UseSpare = Annotated[
    bool,
    typer.Option(
        "--use-spare", help="Let a robust policy use the capacity that it keeps for slow service."
    ),
]
Review = Annotated[
    float | None,
    typer.Option(
        "--review",
        metavar="PERIOD",
        callback=positive,
        help="The time between decisions, for which each effort is held.",
    ),
]
Robust = Annotated[
    bool,
    typer.Option("--robust", help="Allow for the worst service times within each server's budget."),
]
Preemptive = Annotated[
    bool | None,
    typer.Option(
        "--preemptive/--non-preemptive",
        help="Whether a machine may set a job aside and resume it later. By default it is as a "
        "policy was tuned, or else it may where a server chooses among classes.",
        show_default=False,
    ),
]
AvoidSetups = Annotated[
    bool | None,
    typer.Option(
        "--avoid-setups/--no-avoid-setups",
        help="Whether a shorter setup goes before a rule's own choice. By default each rule says "
        "so itself, and tuning tries both.",
        show_default=False,
    ),
]
Objective = Annotated[
    str,
    typer.Option(
        "--objective",
        metavar="cost|tardiness",
        help="What rules are judged by: the sum of the stated costs, or the mean time past due.",
    ),
]
Horizon = Annotated[
    float | None,
    typer.Option(
        metavar="T",
        callback=positive,
        help="When each replication ends. By default, after about two million events, once a "
        "schedule that does not repeat has run twice its length, or when the last job has left.",
    ),
]
Warmup = Annotated[
    float | None,
    typer.Option(
        metavar="T", help="When measuring begins. By default, once the network has settled."
    ),
]
Replications = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, help="How many independent runs: 10, or more of a short schedule."
    ),
]
OnePolicy = Annotated[
    str,
    typer.Option(
        "--policy", metavar="POLICY.json|NAME", help="The rule: a policy file, or a baseline."
    ),
]
Page = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE.html", help="Write the answer as a web page."),
]
TuningHorizon = Annotated[
    float | None,
    typer.Option(
        metavar="T",
        callback=positive,
        help="Lower the cost from the initial jobs up to this time, and not in the long run.",
    ),
]
Effort = Annotated[
    float,
    typer.Option(
        metavar="FACTOR",
        callback=positive,
        help="Simulate this many times as much as usual, which takes as many times as long.",
    ),
]
Seed = Annotated[
    int,
    typer.Option("--seed", metavar="N", min=0, help="Fixes the result on one kind of processor."),
]
Jobs = Annotated[
    int | None,
    typer.Option("--jobs", metavar="N", min=1, help="How many cores to use. By default, all."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        "--scheduler", metavar="ADDRESS", help="Work on the Dask cluster of this scheduler."
    ),
]
Json = Annotated[
    bool, typer.Option("--json", help="Print one JSON object a line, and nothing else.")
]


def chosen_columns(column: list[str] | None) -> dict[str, str]:
    """The headings that `--column` names, by key."""
    columns: dict[str, str] = {}
    for entry in column or ():
        key, equals, heading = (part.strip() for part in entry.partition("="))
        if not equals:
            raise InputError(
                f'--column: {quote(entry)} has no "=". Write it as in service_time="Std hrs".'
            )
        if columns.setdefault(key, heading) != heading:
            raise InputError(f"--column: {quote(key)} is repeated. Give it once.")
    return columns


def chosen_network(source: str, column: list[str] | None) -> "Network":
    """The network of the `NETWORK` argument, read with the headings of `--column`."""
    from fluidq.formats.networks import load_network

    return load_network(source, chosen_columns(column))


def chosen_policy(network: "Network", text: str) -> "Policy | str":
    """What `--policy` stands for: a baseline's name, or the policy in a file."""
    from fluidq.dispatch.baselines import baseline_named, baselines_for
    from fluidq.formats.examples import EXAMPLES

    if baseline_named(text):
        return text
    if not Path(text).suffix and not Path(text).exists() and text not in EXAMPLES:
        raise InputError(
            f"--policy: {quote(text)} is neither a file nor a baseline. "
            + suggestion(text, baselines_for(network))
        )
    return fluidq.load_policy(text)


def note_left_out(network: "Network") -> None:
    """Say what a command on the fluid model does not count."""
    from fluidq import objective

    left_out = network.floor.left_out + objective.Objective(network).left_out_of_plan
    if left_out:
        note(f"Loads and plans leave out {', '.join(left_out)}. `fluidq simulate` models them.")


def note_no_initial_jobs() -> None:
    note("The network has no initial jobs. Give a state with --state or --states.")


def actual_network(source: str | None, column: list[str] | None) -> "Network | None":
    """The network of `--network`, if it is given."""
    if source is None and column:
        raise InputError("--column applies to the route table of --network. Give that too.")
    return None if source is None else chosen_network(source, column)


def chosen_states(network: "Network", state: str | None, states: Path | None) -> "Floats":
    """The states of `--state` or `--states`, one a row, or else the network's initial state."""
    from fluidq.formats.states import load_states, parse_state

    if state is not None and states is not None:
        raise InputError("--state and --states cannot be used together. Give one of them.")
    if states is not None:
        return load_states(states, network)
    with located("--state"):
        return network.check_states(
            [network.initial if state is None else parse_state(state, network)]
        )
