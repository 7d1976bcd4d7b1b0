"""A policy for other programs: text, Graphviz DOT, or a Python module of its own."""

from pathlib import Path

from fluidq.errors import InputError
from fluidq.formats.kinds import Kind
from fluidq.formats.writing import FilePath, write_text
from fluidq.policy import BasePolicy
from fluidq.report.exports.dot import dot_text
from fluidq.report.exports.module import module_text
from fluidq.report.rules import rules_text
from fluidq.support.messages import printable, quote

_FORMATS = {".txt": "text", ".dot": "dot", ".gv": "dot", ".py": "python"}
_KINDS = {"text": Kind.RULES, "dot": Kind.DOT, "python": Kind.MODULE}
_WRITERS = {
    "text": lambda policy: rules_text(policy) + "\n",
    "dot": dot_text,
    "python": module_text,
}


def export(policy: BasePolicy, path: FilePath, format: str | None = None) -> None:
    """`Policy.export`."""
    format = _format_for(path, format)
    write_text(path, exported(policy, format), _KINDS[format])


def kind_for(path: FilePath, format: str | None) -> Kind:
    """The kind of file that `export` would write."""
    return _KINDS[_format_for(path, format)]


def _format_for(path: FilePath, format: str | None) -> str:
    if format is None and (format := _FORMATS.get(Path(path).suffix.lower())) is None:
        raise InputError(
            f"{printable(str(path))}: the ending names no format. Use .txt for the rules as text, "
            ".dot for Graphviz or .py for a Python module, or give the format."
        )
    return format


def exported(policy: BasePolicy, format: str) -> str:
    """The text of an export."""
    if format not in _WRITERS:
        raise InputError(f"{quote(format)} is not a format. Choose text, dot or python.")
    return _WRITERS[format](policy)
