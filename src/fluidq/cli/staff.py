"""`fluidq staff`: the cheapest machines for each shift that meet the service levels."""

from functools import reduce
from pathlib import Path
from typing import Annotated

import typer

import fluidq
from fluidq.cli import options
from fluidq.cli.answer_text import print_answer
from fluidq.cli.progress import progress

ShiftLength = Annotated[
    float | None,
    typer.Option(
        metavar="T",
        callback=options.positive,
        help="In the network's unit of time. By default a server keeps the shifts of its schedule, "
        "or else has a new one whenever an arrival rate changes.",
    ),
]
ShiftStart = Annotated[
    float, typer.Option(metavar="T", min=0, help="When one of the shifts of --shift-length begins.")
]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME.KEY=VALUE",
        help='Staff the network after a change, as in "*.arrival_rate*=1.1". Repeat it for more.',
    ),
]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="NETWORK.toml", help="Write the network with its new machines."
    ),
]


def staff(
    source: options.NetworkSource,
    changes: Changes = None,
    column: options.Column = None,
    shift_length: ShiftLength = None,
    shift_start: ShiftStart = 0.0,
    policy: options.OnePolicy = "FCFS",
    preemptive: options.Preemptive = None,
    effort: options.Effort = 1.0,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    output: Output = None,
    report: options.Page = None,
    json: options.Json = False,
) -> None:
    """Find the cheapest machines or people for each shift that meet the service levels."""
    from fluidq.formats.kinds import Kind
    from fluidq.formats.networks import require_network_ending
    from fluidq.formats.writing import require_distinct, require_writable
    from fluidq.network.floor import LONGEST_NAME
    from fluidq.what_if.changes import changed
    from fluidq.what_if.staffing_words import answer_of

    network = options.chosen_network(source, column)
    if changes:
        name = ", ".join([network.name, *changes])
        network = reduce(changed, changes, network).replace(name=name[:LONGEST_NAME])
    rule = options.chosen_policy(network, policy)
    require_distinct({"--output": output, "--report": report})
    if output is not None:
        require_network_ending(output)
        require_writable(output, [source, policy], Kind.NETWORK)
    if report is not None:
        require_writable(report, [source, policy], Kind.REPORT)
    with progress() as show:
        staffing = fluidq.staff(
            network,
            rule,
            shift_length=shift_length,
            shift_start=shift_start,
            preemptive=preemptive,
            effort=effort,
            seed=seed,
            jobs=jobs,
            progress=show,
        )
    print_answer(answer_of(staffing), staffing.to_dict() if json else None)
    if output is not None:
        fluidq.save_network(staffing.network, output)
    if report is not None:
        staffing.report(report)
