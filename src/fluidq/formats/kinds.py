"""The kind of a file, so that one is neither replaced by another kind nor taken for it."""

import json
import os
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from pathlib import Path

from fluidq.errors import InputError
from fluidq.formats.examples import EXAMPLES
from fluidq.support.messages import printable

# Only so many bytes are searched from the start of a file.
_HEAD_BYTES = 2**23
# And so many from its end, where the first reports have their only mark
_TAIL_BYTES = 200


class Kind(Enum):
    """Each value is what a message calls such a file."""

    POLICY = "a policy"
    NETWORK = "a network"
    TABLE = "a table"
    PLAN = "a table of plans"
    LOG = "a job log"
    SCHEDULE = "a schedule"
    PICTURE = "a picture"
    REPORT = "a report"
    PAGE = "a web page that fluidq did not write"
    RULES = "rules as text"
    DOT = "a Graphviz graph"
    MODULE = "an exported Python module"
    OTHER = "other data"


# What cannot be made again from another file, or only slowly
SOURCES = Kind.POLICY, Kind.NETWORK, Kind.TABLE, Kind.PAGE
# One thing in three formats, which may replace each other
EXPORTS = Kind.RULES, Kind.DOT, Kind.MODULE

# The first match decides. Those that search the whole text come last, as names can hold anything.
_SIGNATURES = {
    Kind.PICTURE: rb"\A(\x89PNG|%PDF|(<\?xml[^>]*>\s*)?(<!DOCTYPE svg|<svg))",
    Kind.REPORT: rb'\A<!DOCTYPE html(?s:.*?)("generator" content="|<footer>Written by )fluidq ',
    Kind.PAGE: rb"\A(?i:<!DOCTYPE html|<html)",
    Kind.DOT: rb"\Adigraph\b",
    Kind.PLAN: rb'\A"?state"?,"?exact"?,"?time"?,',
    Kind.SCHEDULE: rb"\A(job,product,.*,outcome,order,|PK(?s:.{,300}?)<Application>fluidq<)",
    Kind.LOG: rb"\Ajob,product,class,server,machine,entered,",
    Kind.TABLE: rb"\A(PK\x03\x04|\xd0\xcf\x11\xe0)",
    Kind.MODULE: rb'^"""A scheduling policy for a queueing network, exported by fluidq',
    Kind.POLICY: rb'\A\{(?s:.*?)"format_version"\s*:',
    Kind.NETWORK: rb'\A\{(?s:.*?)"classes"\s*:\s*\[|^[ \t]*(\[\[ *classes *\]\]|classes *= *\[)'
    rb"|\A(#.*\n)*\d+[ \t]+\d+([ \t]+[\d.]+)?\s*\n\s*\d+([ \t]+\d+){3}",  # a job shop
    Kind.RULES: rb"\AFor .*:\r?\n  \S.*:",
}
# The ending decides for contents that say nothing, such as those of a damaged file.
_ENDINGS = {
    **dict.fromkeys((".csv", ".tsv", ".xlsx", ".xls", ".ods"), Kind.TABLE),
    **dict.fromkeys((".png", ".svg", ".pdf"), Kind.PICTURE),
    **dict.fromkeys((".dot", ".gv"), Kind.DOT),
}


def kind_of(path: str | os.PathLike[str]) -> Kind | None:
    """What a file holds. None is nothing to lose: no file, a pipe, or a blank or broken one."""
    path = Path(path)
    try:
        if not path.is_file():
            return None
    except OSError:
        return None
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
            if file.seek(0, os.SEEK_END) > _HEAD_BYTES:
                file.seek(-_TAIL_BYTES, os.SEEK_END)
                head += file.read()
    except OSError:
        return Kind.OTHER
    # Without its mark and its zero bytes, UTF-16 reads as ASCII does.
    head = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff").lstrip()
    if not head:
        return None
    for kind, signature in _SIGNATURES.items():
        if re.search(signature, head, re.MULTILINE):
            return kind
    if path.suffix.lower() == ".json" and _is_cut_short(head):
        return None
    return _ENDINGS.get(path.suffix.lower(), Kind.OTHER)


@contextmanager
def expecting_policy(path: str | os.PathLike[str]) -> Iterator[None]:
    """If the block fails to read `path` as a policy, say what it is and how to make one."""
    try:
        yield
    except InputError:
        name, kind = str(path), kind_of(path)
        if name in EXAMPLES and kind is None:
            kind = Kind.NETWORK
        if kind in (None, Kind.POLICY) or (kind is Kind.OTHER and name.lower().endswith(".json")):
            raise
        source = shlex.quote(name) if kind in (Kind.NETWORK, Kind.TABLE) else "NETWORK"
        what = "not a policy file" if kind is Kind.OTHER else f"{kind.value}, not a policy file"
        hint = f"Make one with: fluidq learn {source} -o POLICY.json"
        raise InputError(printable(f"{name}: this is {what}. {hint}")) from None


def _is_cut_short(text: bytes) -> bool:
    """Whether this is JSON that ends before it holds anything."""
    if len(text) > len('{\n "format_version": '):
        return False
    try:
        return json.loads(text) == {}
    except ValueError:
        return True
