"""`fluidq export`: a policy for other programs."""

import io
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import fluidq
from fluidq.cli import options
from fluidq.cli.printing import note, say
from fluidq.support.messages import printable


class Format(StrEnum):
    text = "text"
    dot = "dot"
    python = "python"


Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="The file to write: .txt, .dot or .py. By default, standard output.",
    ),
]
ChosenFormat = Annotated[
    Format | None,
    typer.Option("--format", help="By default, the one that the file's ending names, or text."),
]


def export(source: options.PolicyPath, output: Output = None, format: ChosenFormat = None) -> None:
    """Write the rules as text, as Graphviz DOT, or as a Python module that needs only NumPy."""
    from fluidq.formats.writing import require_writable
    from fluidq.report.exports import exported, kind_for

    policy = fluidq.load_policy(source)
    if output is None:
        # Python and Graphviz read UTF-8, whatever the terminal's encoding is.
        if format not in (None, Format.text) and isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        say(exported(policy, format or Format.text).removesuffix("\n"))
    else:
        require_writable(output, [source], kind_for(output, format))
        policy.export(output, format)
        note(f"Wrote {printable(str(output))}.")
