"""`fluidq compare`: changed models beside the present one."""

from typing import Annotated

import typer

import fluidq
from fluidq.cli import options
from fluidq.cli.answer_text import print_answer
from fluidq.cli.progress import progress

Others = Annotated[
    list[str] | None,
    typer.Argument(metavar="[OTHER]...", help="Changed networks.", show_default=False),
]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME.KEY=VALUE",
        help='A change to the first network, as in lathe.machines=2 or "*.arrival_rate*=1.1". '
        "Each --set is one scenario. Within it, commas part several changes.",
    ),
]


def compare(
    source: options.NetworkSource,
    others: Others = None,
    changes: Changes = None,
    column: options.Column = None,
    policy: options.OnePolicy = "FCFS",
    preemptive: options.Preemptive = None,
    objective: options.Objective = "cost",
    horizon: options.Horizon = None,
    warmup: options.Warmup = None,
    replications: options.Replications = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    report: options.Page = None,
    json: options.Json = False,
) -> None:
    """Ask what if: simulate changed models beside the first, on the same random jobs."""
    from fluidq.formats.kinds import Kind
    from fluidq.formats.writing import require_writable
    from fluidq.network.floor import LONGEST_NAME
    from fluidq.what_if.comparison_words import answer_of

    sources = [source, *(others or ())]
    networks = [options.chosen_network(path, column) for path in sources]
    if others:  # a changed copy of a file seldom gets a name of its own
        named = zip(networks, sources, strict=True)
        networks = [network.replace(name=path[-LONGEST_NAME:]) for network, path in named]
    rule = options.chosen_policy(networks[0], policy)
    if report is not None:
        require_writable(report, [*sources, policy], Kind.REPORT)
    with progress() as show:
        comparison = fluidq.compare(
            *networks,
            set=changes or (),
            policy=rule,
            preemptive=preemptive,
            objective=objective,
            horizon=horizon,
            warmup=warmup,
            replications=replications,
            seed=seed,
            jobs=jobs,
            progress=show,
        )
    print_answer(answer_of(comparison), comparison.to_dict() if json else None)
    if report is not None:
        comparison.report(report)
