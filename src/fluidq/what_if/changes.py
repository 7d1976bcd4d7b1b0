"""Changes to a network, written as in `lathe.machines=2` or `*.arrival_rate*=1.1`."""

import operator
import re
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from fluidq.errors import InputError
from fluidq.formats.documents import parse_toml
from fluidq.network import Network
from fluidq.network.floor import LONGEST_NAME
from fluidq.network.names import key_suggestion
from fluidq.network.schema import keys_of
from fluidq.support.arguments import is_number
from fluidq.support.messages import located, quote, suggestion

Entry = dict[str, Any]

_SECTIONS = "servers", "classes", "products"
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul}
# A network's description holds each of these as its inverse.
_INVERSES = {"service_rate": "service_time", "interarrival_time": "arrival_rate"}
_ASSIGNMENT = re.compile(r"(?P<target>[^=]+?)\s*(?P<operator>[-+*]?)=\s*(?P<value>.+)", re.DOTALL)
# A comma parts two assignments if a name and "=" follow it, outside any table.
_SEPARATOR = re.compile(r",(?=[^=,\[\]{}]+=)(?![^{}]*\})")


class _Place(NamedTuple):
    """An entry of a network's description, and a path of keys within it."""

    entry: Entry
    section: str | None
    path: list[str]


def changed(network: Network, change: str) -> Network:
    """The network after some assignments, which commas part. Its name is the change."""
    if not isinstance(change, str):
        raise InputError(f'the change is {change!r}. Give text, such as "lathe.machines=2".')
    description = network.to_dict()
    with located(quote(change)):
        for assignment in _SEPARATOR.split(change):
            _assign(description, assignment.strip())
        return Network.from_dict(description).replace(name=change[:LONGEST_NAME])


def _assign(description: Entry, assignment: str) -> None:
    match = _ASSIGNMENT.fullmatch(assignment)
    if match is None:
        raise InputError("write a change as NAME.KEY=VALUE, as in lathe.machines=2.")
    target, sign, text = match.groups()
    if not sign and text.startswith("+"):
        raise InputError(f"to add, write {target}+={text[1:]}.")
    value = _parsed(text)
    if sign and not is_number(value):
        raise InputError(f"{sign}= needs a number, and not {quote(text)}.")
    made = [_set(place, sign, value) for place in _places(description, target)]
    if not any(made):
        raise InputError(f"{target} has no number to change. Give it one with =.")


def _set(place: _Place, sign: str, value: Any) -> bool:
    """Whether there was anything to change."""
    entry, section, path = place
    *tables, key = path
    if tables and tables[0] not in entry and (sign or value is None):
        return False
    if path[0] in _INVERSES:
        _invert(entry, path[0])
    for table in tables:
        entry = entry.setdefault(table, {})
        if not isinstance(entry, dict):
            raise InputError(f"{table} is no table here, so give it a value as a whole.")
    if sign:
        old = entry.get(key, keys_of(section)[path[0]])
        if not (is_number(old) or (isinstance(old, list | dict) and old)):
            return False
        entry[key] = _adjusted(old, _OPERATORS[sign], value)
    elif value is None:
        entry.pop(key, None)
    else:
        entry[key] = value
    return True


def _parsed(text: str) -> object:
    """A value as in a network file. A word needs no quotation marks, and "none" is no value."""
    if text.lower() == "none":
        return None
    if re.fullmatch(r"[^\W\d][\w /-]*", text):
        return text
    if re.fullmatch(r"[\d.]+(\s*,\s*[\d.]+)+", text):
        raise InputError("give one value, with a decimal point. Repeat the change for each value.")
    try:
        return parse_toml("value = " + re.sub(r"^\.", "0.", text))["value"]
    except InputError:
        raise InputError(f"{quote(text)} is not a value as a network file writes it.") from None


def _places(description: Entry, target: str) -> list[_Place]:
    if target in keys_of(None):
        return [_Place(description, None, [target])]
    parts = target.split(".")
    # A name may hold dots, and so may a path of keys. The longest name is tried first.
    splits = [(".".join(parts[:k]), parts[k:]) for k in range(len(parts) - 1, 0, -1)]
    for name, path in splits:
        for section in _SECTIONS:
            if path[0] in keys_of(section) and (found := _named(description, section, name)):
                return [_Place(entry, section, path) for entry in found]
    for name, path in splits:
        if path == ["service_time"] and (servers := _named(description, "servers", name)):
            return [place for s in servers for place in _service_times(description, s["name"])]
    raise InputError(_why_not_found(description, splits))


def _named(description: Entry, section: str, name: str) -> list[Entry]:
    """The entry of that name, or else those that match it as a pattern."""
    entries = description.get(section, [])
    exact = [entry for entry in entries if entry["name"] == name]
    return exact or [entry for entry in entries if fnmatchcase(entry["name"], name)]


def _service_times(description: Entry, server: str) -> Iterator[_Place]:
    for entry in description["classes"]:
        if entry.get("server") == server:
            yield _Place(entry, "classes", ["service_time"])
        elif "server" not in entry and server in entry.get("service_time", ()):
            yield _Place(entry, "classes", ["service_time", server])


def _why_not_found(description: Entry, splits: list[tuple[str, list[str]]]) -> str:
    if not splits:
        return "put a server, a class or a product before the key, as in lathe.machines=2."
    for name, path in splits:
        sections = [section for section in _SECTIONS if _named(description, section, name)]
        if sections:
            keys = dict.fromkeys(key for section in sections for key in keys_of(section))
            return f"{quote(name)} has no key {quote(path[0])}. {key_suggestion(path[0], keys)}"
    name, path = splits[0]
    sections = [s for s in _SECTIONS if path[0] in keys_of(s) and s in description] or [*_SECTIONS]
    names = [entry["name"] for section in sections for entry in description.get(section, [])]
    return f"no server, class or product is named {quote(name)}. {suggestion(name, names)}"


def _invert(entry: Entry, key: str) -> None:
    """Restate a time as a rate or the reverse, since an entry may not have both."""
    old = entry.pop(_INVERSES[key], None)
    if isinstance(old, dict):
        entry[key] = {server: 1 / time for server, time in old.items()}
    elif is_number(old):
        entry[key] = 1 / old


def _adjusted(old: Any, apply: Callable[[float, float], float], amount: float) -> Any:
    """A number, or each value of a schedule or of a table by server."""
    if is_number(old):
        return apply(old, amount)
    if isinstance(old, dict) and all(map(is_number, old.values())):
        return {key: apply(value, amount) for key, value in old.items()}
    if isinstance(old, list) and all(isinstance(pair, list) and is_number(pair[0]) for pair in old):
        return [[time, apply(value, amount)] for time, value in old]
    raise InputError("this key holds more than numbers, so give it a value as a whole, with =.")
