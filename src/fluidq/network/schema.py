"""The shape of a network file: from a dictionary to a network's fields, and back."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from pydantic import BeforeValidator, Discriminator, Field, Tag, ValidationError
from pydantic_core import ErrorDetails

from fluidq.errors import InputError
from fluidq.network import checks
from fluidq.network.floor import (
    RANDOM_TIMES,
    UNLIMITED,
    Amount,
    ClassDetails,
    Distribution,
    FileEntry,
    Maintenance,
    Name,
    Product,
    ServerDetails,
    ServiceLevel,
    ShopFloor,
    WipCap,
    as_name,
)
from fluidq.network.floor_checks import WIDEST_TRIANGULAR, WIDEST_UNIFORM
from fluidq.network.names import key_suggestion, misspelled, second_spelling
from fluidq.network.routing import Routing
from fluidq.support.arguments import is_number
from fluidq.support.messages import quote, suggestion

if TYPE_CHECKING:
    from fluidq.network.model import Network

# The keys of a file whose numbers a `Network` holds as arrays
ACTIVITY_NUMBERS = ("service_time", "service_time_deviation")
CLASS_NUMBERS = ("arrival_rate", "holding_cost", "initial", "service_scv", "arrival_scv")
SERVER_NUMBERS = ("machines", "uncertainty_budget")


def _as_shares(value: object) -> object:
    """Let `next = "3"` mean all of the outflow, and JSON's null none of it."""
    if isinstance(as_name(value), str):
        return {value: 1.0}
    return {} if value is None else value


def _as_machines(value: object) -> object:
    return math.inf if isinstance(value, str) and value.lower() == "unlimited" else value


Details = TypeVar("Details", bound=FileEntry)
# Strict, since neither true nor "1,5" may pass for a number. `checks` holds the ranges.
Number = Annotated[float, Field(strict=True)]
ByServer = Annotated[
    Annotated[Number, Tag("number")] | Annotated[dict[Name, Number], Tag("table")],
    Discriminator(lambda value: "table" if isinstance(value, Mapping) else "number"),
]
Scheduled = Annotated[
    Annotated[Number, Tag("number")] | Annotated[list[tuple[Number, Number]], Tag("schedule")],
    Discriminator(lambda value: "schedule" if isinstance(value, list | tuple) else "number"),
]


class _Server(ServerDetails):
    name: Name
    machines: Annotated[Scheduled, BeforeValidator(_as_machines)] = 1
    machine_cost: Amount = 0
    uncertainty_budget: Number = 0


class _Class(ClassDetails):
    name: Name
    server: Name | None = None
    service_time: ByServer | None = None
    service_rate: ByServer | None = None
    arrival_rate: Scheduled = 0
    interarrival_time: Number | None = None
    holding_cost: Number = 1
    initial: Number = 0
    service_time_deviation: ByServer = 0
    service_scv: Number = 1
    arrival_scv: Number = 1
    next: Annotated[dict[Name, Number], BeforeValidator(_as_shares)] = Field(default_factory=dict)


class _NetworkFile(FileEntry):
    name: Name = "network"
    time_unit: Annotated[str, Field(strict=True, max_length=500)] | None = None
    period: Number | None = None
    wip_cap: WipCap | None = None
    servers: Annotated[list[_Server], Field(strict=True, fail_fast=True)] = Field(
        default_factory=list
    )
    classes: Annotated[list[_Class], Field(strict=True, fail_fast=True)]
    products: Annotated[list[Product], Field(strict=True, fail_fast=True)] = Field(
        default_factory=list
    )


_SECTIONS: dict[Any, tuple[str, type[FileEntry]]] = {
    "classes": ("class", _Class),
    "servers": ("server", _Server),
    "products": ("product", Product),
}
_INNER_TABLES: dict[Any, type[FileEntry]] = {
    "maintenance": Maintenance,
    "service_level": ServiceLevel,
    **{f"{time}_distribution": Distribution for time in RANDOM_TIMES},
}
# These families cannot have the usual scv of 1, and are by default as wide as they can be.
_DEFAULT_SCV = {"uniform": WIDEST_UNIFORM, "triangular": WIDEST_TRIANGULAR}
_FIXED_SCV = {"exponential": 1, "deterministic": 0, "constant": 0, "fixed": 0}
# What planners call the keys of a shop floor
_USUAL_WORDS = {
    "mtbf|mttf": "time_to_failure",
    "mttr|repair_time": "time_to_repair",
    "changeover(_time)?": "setup_time",
    "(transport|move|travel|transfer)(_time)?": "delay",
    "batch|max_batch(_size)?": "batch_size",
    "min_batch": "min_batch_size",
    "due(_date)?": "lead_time",
    "late(ness)?_(cost|penalty)": "tardiness_cost",
    "(reneging|hang_?up)_cost": "abandonment_cost",
    "buffer|(buffer|queue)_(capacity|limit)|queue_size|waiting_room|max_queue": "buffer_size",
    "conwip|wip(_limit)?|max_wip": "wip_cap",
    "sla": "service_level",
    "wage|(staff|agent|server|labou?r)_cost": "machine_cost",
}
_EXPECTED = {
    "float_type": "a number, written without quotation marks and with a decimal point",
    "string_type": "a name in quotation marks",
    "string_too_long": "a name of at most 500 characters",
    "string_unicode": "valid Unicode text",
    "dict_type": 'a class name, or shares by name such as { "a" = 0.9, "b" = 0.1 }',
    "list_type": "a list of tables, each headed with double brackets in TOML",
    "model_type": "a table of keys and values",
    "tuple_type": "a list in square brackets",
    "int_type": "a whole number",
    "literal_error": "{expected}",
    "greater_than": "above {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:g}",
}


def read_fields(description: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the contents of a network file into the arguments of `Network`."""
    file = _validate(description)
    file.classes[:] = map(_with_implied_numbers, file.classes)
    names = tuple(entry.name for entry in file.classes)
    checks.check_names(names, "class")
    times = [_service_times(entry) for entry in file.classes]
    servers = _all_servers(file, [name for by_server in times for name in by_server])
    arrivals = [_arrival_rate(entry) for entry in file.classes]
    machines = [server.machines for server in servers]
    unlimited = tuple(j for j, count in enumerate(machines) if count == math.inf)
    machines = [UNLIMITED if count == math.inf else count for count in machines]
    position = {server.name: j for j, server in enumerate(servers)}
    return {
        "name": file.name,
        "time_unit": file.time_unit,
        "classes": names,
        "servers": tuple(server.name for server in servers),
        "routing": _routing(file.classes),
        "activity_class": [i for i, by_server in enumerate(times) for _ in by_server],
        "server": [position[name] for by_server in times for name in by_server],
        **{key: [getattr(entry, key) for entry in file.classes] for key in CLASS_NUMBERS},
        **{key: [getattr(server, key) for server in servers] for key in SERVER_NUMBERS},
        "service_time": [time for by_server in times for time in by_server.values()],
        "service_time_deviation": [*chain(*map(_deviations, file.classes, times))],
        # `Network` puts each schedule's long-run value in its place.
        "arrival_rate": [0 if isinstance(rate, list) else rate for rate in arrivals],
        "machines": [0 if isinstance(count, list) else count for count in machines],
        "arrival_schedules": {i: rate for i, rate in enumerate(arrivals) if isinstance(rate, list)},
        "machine_schedules": {j: n for j, n in enumerate(machines) if isinstance(n, list)},
        "period": file.period,
        "floor": ShopFloor(
            _details(ClassDetails, file.classes),
            _details(ServerDetails, servers),
            unlimited,
            tuple(Product(**product.given()) for product in file.products),
            {j: server.machine_cost for j, server in enumerate(servers) if server.machine_cost},
            file.wip_cap,
        ),
    }


def describe(network: "Network") -> dict[str, Any]:
    """The inverse of `read_fields`."""
    servers: list[dict[str, Any]] = [{"name": name} for name in network.servers]
    classes = [{"name": network.classes[i]} | keys for i, keys in enumerate(_services(network))]
    for entries, table, keys in (
        (servers, _Server, SERVER_NUMBERS),
        (classes, _Class, CLASS_NUMBERS),
    ):
        for key in keys:
            default = table.model_fields[key].default
            for entry, value in zip(entries, getattr(network, key).tolist(), strict=True):
                if value != default:
                    entry[key] = value
    for i, schedule in network.arrival_schedules.items():
        classes[i]["arrival_rate"] = schedule.entries
    for j, schedule in network.machine_schedules.items():
        servers[j]["machines"] = [[time, int(count)] for time, count in schedule.entries]
    floor = network.floor
    for j in floor.unlimited:
        servers[j]["machines"] = "unlimited"
    for j, cost in floor.machine_costs.items():
        servers[j]["machine_cost"] = cost
    for entries, tables in (servers, floor.servers), (classes, floor.classes):
        for k, extra in tables.items():
            entries[k] |= {key: _briefly(key, value) for key, value in extra.given().items()}
    # Left out, these zeros would be read as other numbers.
    for i, details in floor.classes.items():
        if details.arrival_distribution.implied_mean:
            classes[i].setdefault("arrival_rate", 0)
        if details.delay_distribution.name in _DEFAULT_SCV:
            classes[i].setdefault("delay_scv", 0)
    start, target, share = (part.tolist() for part in network.routing)
    for i, entry in enumerate(classes):
        if shares := {network.classes[target[k]]: share[k] for k in range(start[i], start[i + 1])}:
            entry["next"] = next(iter(shares)) if list(shares.values()) == [1] else shares
    timing = {key: value for key in ("time_unit", "period") if (value := getattr(network, key))}
    products = {"products": [p.given() for p in floor.products]} if floor.products else {}
    top = {"name": network.name, **timing} | ({"wip_cap": floor.wip_cap} if floor.wip_cap else {})
    return top | {"servers": servers, "classes": classes, **products}


def keys_of(section: str | None) -> dict[str, Any]:
    """The keys of a section's entries, or with None of the file's top, and their defaults."""
    table = _NetworkFile if section is None else _SECTIONS[section][1]
    return {key: field.default for key, field in table.model_fields.items() if key not in _SECTIONS}


def _details(kind: type[Details], entries: Sequence[FileEntry]) -> dict[int, Details]:
    """The floor's part of each entry that has one, with no key that is at its default."""
    keys = set(kind.model_fields)
    given = (
        (k, entry.model_dump(include=keys, exclude_defaults=True))
        for k, entry in enumerate(entries)
        if entry.model_fields_set & keys
    )
    return {k: kind(**values) for k, values in given if values}


def _briefly(key: str, value: Any) -> Any:
    """A distribution without parameters is written as its name."""
    return value["name"] if key.endswith("_distribution") and len(value) == 1 else value


def _with_implied_numbers(entry: _Class) -> _Class:
    """The numbers of a distribution give an scv, and a mean if there is none."""
    given, implied = entry.model_fields_set, {}
    means = {
        "service": ("service_time", "service_rate"),
        "arrival": ("interarrival_time", "arrival_rate"),
        "delay": ("delay",),
        "patience": ("patience",),
    }
    for time, keys in means.items():
        family, scv = getattr(entry, f"{time}_distribution"), f"{time}_scv"
        if scv not in given and family.implied_scv is not None:
            implied[scv] = family.implied_scv
        elif scv not in given and family.name in _DEFAULT_SCV:
            implied[scv] = _DEFAULT_SCV[family.name]
        if family.implied_mean and not given.intersection(keys):
            implied[keys[0]] = family.implied_mean
    return entry.model_copy(update=implied) if implied else entry


def service_keys(by_server: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
    """A class's keys, given its `ACTIVITY_NUMBERS` by server. One server needs no tables."""
    tables = {key: table for key, table in by_server.items() if table}
    server, *others = by_server["service_time"]
    return tables if others else {"server": server} | {key: tables[key][server] for key in tables}


def _services(network: "Network") -> list[dict[str, Any]]:
    classes: list[dict[str, Any]] = [{key: {} for key in ACTIVITY_NUMBERS} for _ in network.classes]
    for key in ACTIVITY_NUMBERS:
        values = getattr(network, key).tolist()
        for i, j, value in zip(network.activity_class, network.server, values, strict=True):
            if value:
                classes[i][key][network.servers[j]] = value
    return list(map(service_keys, classes))


def _validate(description: Mapping[str, Any]) -> _NetworkFile:
    for section, (noun, _) in _SECTIONS.items():
        if isinstance(description, Mapping) and isinstance(description.get(section), list):
            checks.check_size(len(description[section]), noun)
    try:
        return _NetworkFile.model_validate(description)
    except ValidationError as failure:
        # A misspelt key also leaves one missing, and the misspelling is the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(_explain(error, description)) from None


def _explain(error: ErrorDetails, description: Mapping[str, Any]) -> str:
    """Pydantic's error in the file's own terms: where it is, and what to write instead."""
    path, place = error["loc"], ""
    table: type[FileEntry] = _NetworkFile
    if len(path) > 1 and isinstance(path[1], int):
        noun, table = _SECTIONS[path[0]]
        entry = description[str(path[0])][path[1]]
        name = entry.get("name") if isinstance(entry, Mapping) else None
        place = f"{noun} {quote(name)}: " if name else f"{noun} number {path[1] + 1}: "
        path = path[2:]
    if len(path) > 1 and path[0] in _INNER_TABLES:
        table, (key, *inner) = _INNER_TABLES[path[0]], path
        if inner == ["name"] and (scv := _FIXED_SCV.get(str(error["input"]))) is not None:
            time = str(key).removesuffix("_distribution")
            return f"{place}for {error['input']} times, leave out {key} and set {time}_scv = {scv}."
        place += f"{key}: "
        path = tuple(part for part in inner if isinstance(part, str))
    if error["type"] == "extra_forbidden":
        return f"{place}unknown key {quote(path[0])}. {_mend_key(str(path[0]), table)}"
    if error["type"] == "missing" and len(path) == 1:
        return f"{place}the key {quote(path[0])} is missing. Add it."
    if path[:1] == ("jobs",) and path[1:]:
        return f'{place}jobs: entry {int(path[1]) + 1} must be a pair, ["class", due date].'
    if path[:1] == ("setup_times",) and error["type"] == "dict_type":
        return f"{place}setup_times must be tables by setup, as in {{ red = {{ blue = 3 }} }}."
    if path[1:2] == ("schedule",):
        return (
            f"{place}{path[0]}: entry {int(path[2]) + 1} must be two numbers, [from time, value]."
        )
    return place + _wrong_value(error, path)


def _wrong_value(error: ErrorDetails, path: tuple[int | str, ...]) -> str:
    subject = path[0] if path else "the content"
    if path[1:2] == ("table",):
        subject = f"{path[0]} on {quote(path[2])}"
    elif subject == "next" and path[1:]:
        subject = f"the share to {quote(path[1])}"
    found = "empty" if error["input"] is None else quote(error["input"])
    expected = _EXPECTED.get(error["type"], "valid")
    if context := error.get("ctx"):
        expected = expected.format(**context).replace("'", '"')
    if subject == "machines" and isinstance(error["input"], str):
        expected = 'a whole number without quotation marks, a schedule, or "unlimited"'
    elif str(subject).endswith("_distribution"):
        expected = 'a name such as "lognormal", or { name = "empirical", samples = [3, 4.5, 9] }'
    elif subject == "service_level":
        expected = "a time and a share, as in { within = 20, share = 0.8 }"
    value = error["input"]
    if (is_number(value) or isinstance(value, float)) and (context or error["type"] == "int_type"):
        found, expected = f"{value:g}", expected if math.isfinite(value) else "a finite number"
    return f"{subject} is {found}, and must be {expected}."


def _mend_key(key: str, table: type[FileEntry]) -> str:
    """A hint for an unknown key: the usual word for it, the section that has it, or a spelling."""
    for words, meant in _USUAL_WORDS.items():
        if re.fullmatch(words, key.lower()) and table not in _INNER_TABLES.values():
            place = "" if meant in table.model_fields else f" {_mend_key(meant, table)}"
            return f"Did you mean {quote(meant)}?{place}"
    for section, (_, home) in _SECTIONS.items():
        if key in home.model_fields and key != "server" and table not in _INNER_TABLES.values():
            return f"It belongs in an entry of {quote(section)}."
    if key == "wip_cap":
        return "It belongs at the top of the file, before the first table."
    if re.search(r"std|_sd$|standard_dev|variance|_var$|_cv$", key):
        return "Give service_scv or arrival_scv: the variance of the times over their squared mean."
    return key_suggestion(key, table.model_fields)


def _all_servers(file: _NetworkFile, named: list[str]) -> list[_Server]:
    """The listed servers, and then those that only a class names."""
    listed = [server.name for server in file.servers]
    known = set(listed)
    implied = [*dict.fromkeys(name for name in named if name not in known)]
    names = listed + implied
    # Where all other servers are listed, one that is named just once is likely misspelled.
    is_lone = len(implied) == 1 and named.count(implied[0]) == 1
    for entry in file.classes:
        if isinstance(table := entry.service_time or entry.service_rate, dict):
            for name in sorted(table.keys() - known):
                _refuse_misspelled_server(entry.name, name, listed, is_lone)
            known |= table.keys()
    if clash := second_spelling(names, start=len(listed)):
        earlier, later = (quote(names[j]) for j in clash)
        raise InputError(
            f"the server {later} is nearly {earlier}. Spell them alike, or list both under "
            '"servers" if they really are two.'
        )
    return file.servers + [_Server(name=name) for name in implied]


def _refuse_misspelled_server(class_name: str, name: str, listed: list[str], is_lone: bool) -> None:
    """It would add a server that relieves the others, and nothing would show it."""
    numbered = any(character.isdigit() for character in name)
    if (is_lone and len(listed) > 1) or (not numbered and misspelled(name, map(str.lower, listed))):
        raise InputError(
            f"class {quote(class_name)}: its table names the unknown server {quote(name)}. "
            f'{suggestion(name, listed)} If it is another server, list it under "servers".'
        )


def _service_times(entry: _Class) -> dict[str, float]:
    """The class's mean service time on each of its servers."""
    place, time, rate = f"class {quote(entry.name)}", entry.service_time, entry.service_rate
    key, given = ("service_time", time) if rate is None else ("service_rate", rate)
    if given is None or not (time is None or rate is None):
        cause = "is missing. Add it, or" if time is None else "cannot be given together with"
        raise InputError(f"{place}: service_time {cause} service_rate.")
    if isinstance(given, dict) and entry.server is not None:
        raise InputError(f"{place}: {key} names the servers, so leave out the key server.")
    if not isinstance(given, dict):
        if entry.server is None:
            raise InputError(
                f'{place}: the key "server" is missing, so the class has no server. '
                f"Add it, or give {key} by server, as in {{ lathe = 2, mill = 3 }}."
            )
        given = {entry.server: given}
    if not given:
        raise InputError(f"{place}: {key} is empty, so the class has no server. Name at least one.")
    if not all(name.strip() for name in given):
        raise InputError(f"{place}: server is blank. Name its server.")
    if rate is None:
        return given
    rates = checks.checked_column(list(given.values()), key, "class", [entry.name] * len(given))
    return dict(zip(given, (1 / rates).tolist(), strict=True))


def _deviations(entry: _Class, servers: Mapping[str, float]) -> list[float]:
    """One number holds on every server. A server that a table leaves out has none."""
    if not isinstance(given := entry.service_time_deviation, dict):
        return [given] * len(servers)
    if unknown := [name for name in given if name not in servers]:
        raise InputError(
            f"class {quote(entry.name)}: service_time_deviation names the unknown server "
            f"{quote(unknown[0])}. {suggestion(unknown[0], servers)}"
        )
    return [given.get(name, 0.0) for name in servers]


def _arrival_rate(entry: _Class) -> float | list[tuple[float, float]]:
    if (time := entry.interarrival_time) is None:
        return entry.arrival_rate
    if "arrival_rate" in entry.model_fields_set:
        raise InputError(
            f"class {quote(entry.name)}: arrival_rate cannot be given together with "
            "interarrival_time, which is its inverse."
        )
    return 1 / checks.checked_column(time, "interarrival_time", "class", [entry.name])[0]


def _routing(classes: list[_Class]) -> Routing:
    position = {entry.name: i for i, entry in enumerate(classes)}
    for entry in classes:
        for name in entry.next:
            if name not in position:
                raise InputError(
                    f"class {quote(entry.name)}: next names the unknown class {quote(name)}. "
                    + suggestion(name, position)
                )
    return Routing.from_rows(
        [{position[name]: share for name, share in entry.next.items()} for entry in classes]
    )
