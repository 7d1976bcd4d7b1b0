"""`fluidq convert`: write a network file from a route table or an SMT2020 folder."""

from pathlib import Path
from typing import Annotated

import typer

from fluidq.cli import options
from fluidq.cli.check import print_readings
from fluidq.cli.printing import note, print_json, say
from fluidq.errors import InputError

Source = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE",
        help="A route table (CSV, TSV, xlsx or a folder of CSV), an SMT2020 folder, a network "
        "file, or the name of a bundled example to start from.",
    ),
]
Output = Annotated[
    Path,
    typer.Option("--output", "-o", metavar="NETWORK.toml", help="The file to write: TOML or JSON."),
]
NoRework = Annotated[
    bool, typer.Option("--no-rework", help="Leave out the rework loops of an SMT2020 fab.")
]


def convert(
    source: Source,
    output: Output,
    column: options.Column = None,
    no_rework: NoRework = False,
    json: options.Json = False,
) -> None:
    """Write a network file from a route table or an SMT2020 folder."""
    from fluidq.cli.network_text import size_of
    from fluidq.display.network_words import bottleneck_of
    from fluidq.formats.kinds import Kind
    from fluidq.formats.networks import read_network, save_network
    from fluidq.formats.smt2020 import ASSUMPTIONS, read_smt2020
    from fluidq.formats.text import tables_in
    from fluidq.formats.writing import require_writable
    from fluidq.network.stability import stability_of

    require_writable(output, [source], Kind.NETWORK)
    dropped: list[str] = []
    remarks: list[str] = []
    is_smt2020 = Path(source, "part.txt").is_file()
    if is_smt2020 or (Path(source).is_dir() and not tables_in(source)):
        if column:
            raise InputError(f"{source}: --column applies only to a route table. Leave it out.")
        network, dropped = read_smt2020(source, rework=not no_rework)
        remarks = list(ASSUMPTIONS)
        if dropped:
            remarks += ["Left out:", *(f"- {item}" for item in dropped)]
    elif no_rework:
        raise InputError(f"{source}: --no-rework applies only to an SMT2020 folder. Leave it out.")
    else:
        network, readings = read_network(source, options.chosen_columns(column))
        if not json:
            print_readings(readings)
    save_network(network, output, comment="\n".join(remarks))
    if json:
        print_json(
            {
                "classes": len(network.classes),
                "stable": stability_of(network).keeps_up,
                "dropped": dropped,
                "time_unit": network.time_unit,
            }
        )
    else:
        say(f"Wrote {output}: {size_of(network)}, with {network.initial.sum():,.10g} jobs waiting.")
        say("\n".join([bottleneck_of(network), *remarks]))
    if not network.is_stable():
        note("warning: a load is 1 or more, so solve needs a --horizon.")
