"""The `fluidq` command: which commands it has, and how each of them ends."""

import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import import_module
from typing import Annotated

import typer

import fluidq
from fluidq.cli import interrupts
from fluidq.cli.printing import note, say
from fluidq.cli.progress import announcing_compilation
from fluidq.errors import InputError

# Each is the function of that name in the module of that name. `--help` imports them all, so they
# import NumPy and anything heavier inside their functions.
COMMANDS = (
    "recommend",
    "schedule",
    "check",
    "solve",
    "learn",
    "decide",
    "dispatch",
    "simulate",
    "compare",
    "staff",
    "tune",
    "report",
    "export",
    "evaluate",
    "convert",
    "fit",
)
# These run no compiled code, and so need not wait for Numba to load.
_UNCOMPILED = {"check", "convert"}

# Exit statuses
_FAILED = 1
_BAD_INPUT = 2
_PIPE_CLOSED = 141  # as a shell reports SIGPIPE


def main(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_fluidq)
    # Only the command that was named is imported, for a quick start.
    names = arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS
    for name in names:
        app.command(name)(_guarded(getattr(import_module(f"fluidq.cli.{name}"), name)))
    try:
        app(list(arguments) or ["--help"], prog_name="fluidq")
    except SystemExit as ending:
        return int(ending.code or 0)
    return 0


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"fluidq {fluidq.__version__}")
        raise typer.Exit


def _fluidq(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Schedule a multiclass queueing network: exact fluid plans, learned as readable rules.

    Start with a bundled example, such as: fluidq recommend criss-cross -o report.html
    """


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command end with a message and a status, and never with a traceback."""
    if command.__name__ not in _UNCOMPILED:
        command = announcing_compilation()(command)

    @wraps(command)
    def guarded(**options: object) -> None:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
                command(**options)
            sys.stdout.flush()
        except (typer.Exit, typer.BadParameter):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get("FLUIDQ_DEBUG") and not isinstance(error, InputError):
                raise
            raise typer.Exit(_explain(error)) from None

    return guarded


def _explain(error: BaseException) -> int:
    """Say what went wrong, and return the exit status."""
    # A library may turn Ctrl-C into an error of its own.
    if isinstance(error, KeyboardInterrupt) or interrupts.interrupted.is_set():
        return interrupts.STATUS
    match error:
        case InputError():
            note(f"error: {error}")
            return _BAD_INPUT
        case BrokenPipeError():
            _abandon_output()
            return _PIPE_CLOSED
        case MemoryError():
            note("error: out of memory. Try fewer --jobs, or a smaller problem.")
        case OSError():
            note(f"error: {error}")
            _abandon_output()
        case _:
            note(f"error: {type(error).__name__}: {error}")
            note("This is a fault in fluidq. Set FLUIDQ_DEBUG=1 to see where it arose.")
    return _FAILED


def _abandon_output() -> None:
    """Python flushes standard output as it exits, and would complain of the same failure again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
