"""A policy for other programs: text, Graphviz DOT, or a Python module of its own."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.kinds import Kind
from fluidq.formats.writing import FilePath, write_text
from fluidq.policy import BasePolicy
from fluidq.report.exports.dot import dot_text
from fluidq.report.exports.module import module_text
from fluidq.report.rules import rules_text
from fluidq.support.messages import printable, quote


class _Format(NamedTuple):
    kind: Kind
    text_of: Callable[[BasePolicy], str]


_FORMATS = {
    "text": _Format(Kind.RULES, lambda policy: rules_text(policy) + "\n"),
    "dot": _Format(Kind.DOT, dot_text),
    "python": _Format(Kind.MODULE, module_text),
}
_ENDINGS = {".txt": "text", ".dot": "dot", ".gv": "dot", ".py": "python"}


def export(policy: BasePolicy, path: FilePath, format: str | None = None) -> None:
    """Write a policy in a format, which by default is the one that the path's ending names."""
    chosen = _format_for(path, format)
    write_text(path, chosen.text_of(policy), chosen.kind)


def exported(policy: BasePolicy, format: str) -> str:
    """The text that `export` would write."""
    return _named(format).text_of(policy)


def kind_for(path: FilePath, format: str | None) -> Kind:
    """The kind of file that `export` would write."""
    return _format_for(path, format).kind


def _format_for(path: FilePath, format: str | None) -> _Format:
    if format is None:
        format = _ENDINGS.get(Path(path).suffix.lower())
    if format is None:
        raise InputError(
            f"{printable(str(path))}: the ending names no format. Use .txt for the rules as text, "
            ".dot for Graphviz or .py for a Python module, or give the format."
        )
    return _named(format)


def _named(format: str) -> _Format:
    if format not in _FORMATS:
        raise InputError(f"{quote(format)} is not a format. Choose text, dot or python.")
    return _FORMATS[format]
