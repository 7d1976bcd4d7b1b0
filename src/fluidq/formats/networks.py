"""Networks from files and bundled examples, and back to files."""

import json
import re
import warnings
from collections.abc import Callable, Mapping
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.documents import parse_json, parse_toml
from fluidq.formats.examples import EXAMPLES
from fluidq.formats.job_shops import is_job_shop, parse_job_shop
from fluidq.formats.kinds import Kind
from fluidq.formats.tables.columns import Reading
from fluidq.formats.tables.routes import read_routes
from fluidq.formats.text import InputFile, InputFolder, tables_in
from fluidq.formats.writing import FilePath, write_text
from fluidq.network import Network
from fluidq.network.checks import check_size
from fluidq.network.limits import can_block, feeds_buffer, loses_arrivals
from fluidq.network.products import sources_of
from fluidq.network.routing import unreached_classes
from fluidq.support.messages import listed, located, nearest, printable, quote

_TABLE_SUFFIXES = {".csv", ".tsv", ".xlsx"}
# A list of lists or tables that is longer than this is written with one item a line.
_LONGEST_LINE = 80
# So many products without jobs are compared with all the others, in search of a misspelling.
_PRODUCTS_COMPARED = 6


def load_network(source: FilePath, columns: Mapping[str, str] | None = None) -> Network:
    """Read a network from a TOML or JSON file, a route table, or a bundled example by name.

    The examples are criss-cross, five-by-five-surge, hospital, mini-fab, n-model, reentrant-7,
    rybko-stolyar, and paper-3, -7, -8, -9, -14, -20 and -33. A file of the same name comes first.
    A folder of CSV files is read as a workbook.
    `columns` says which heading of a route table holds what, as in `{"service_time": "Std hrs"}`.
    Anything wrong with the file raises `InputError`.
    """
    return read_network(source, columns or {})[0]


def read_network(source: FilePath, columns: Mapping[str, str]) -> tuple[Network, list[Reading]]:
    """Load a network, and say what each heading was taken for if it came from a table."""
    with located(source):
        path = _find(source)
        file = InputFolder(path) if tables_in(path) else InputFile(path)
        readings: list[Reading] = []
        if (parse := _parser(file)) is None:
            description, readings = read_routes(file, columns)
        elif columns:
            raise InputError("--column applies only to a route table. Leave it out.")
        else:
            description = parse(file.text)
        if isinstance(description, dict):
            if "format_version" in description:
                raise InputError("this is a policy file. Give the network's own file.")
            description.setdefault("name", printable(file.path.stem))
        network = Network.from_dict(description)
    _warn_of_unreached(network, file)
    _warn_of_idle_products(network, file)
    _warn_of_idle_keys(network, file)
    return network, readings


def save_network(network: Network, path: FilePath, comment: str = "") -> None:
    """Write a network as TOML or JSON, by the path's ending. Only TOML holds the comment."""
    require_network_ending(path)
    description = network.to_dict()
    if Path(path).suffix.lower() == ".toml":
        heading = "".join(f"# {printable(line)}\n" for line in comment.splitlines())
        write_text(path, heading + _as_toml(description), Kind.NETWORK)
    else:
        write_text(path, json.dumps(description, indent=2) + "\n", Kind.NETWORK)


def require_network_ending(path: FilePath) -> None:
    if Path(path).suffix.lower() not in (".toml", ".json"):
        with located(path):
            raise InputError("a network is written as TOML or JSON. End the name with .toml.")


def _find(source: FilePath) -> FilePath:
    """The path of a file, or of the example of this name."""
    name = str(source)
    if name in EXAMPLES and not Path(name).is_file():
        if tables_in(name):
            warnings.warn(
                f"{name}: this is the bundled example. For the folder, write ./{name}", stacklevel=4
            )
        return EXAMPLES[name]
    is_bare_name = re.fullmatch(r"\w[\w -]{0,80}", name)
    if not name or (is_bare_name and not Path(name).exists()):
        near = nearest(name, [*EXAMPLES, *(path.name for path in Path().glob(f"{name}.*"))])
        hint = f"Did you mean {quote(near)}? " if near else ""
        raise InputError(
            f"there is no such file or example. {hint}The examples are {listed(EXAMPLES, most=20)}."
        )
    if any(Path(name).glob("part.txt")):
        raise InputError("this is a folder. Make a network file of it with fluidq convert.")
    return source


def _parser(file: InputFile) -> Callable[[str], Any] | None:
    """Go by the file's ending, or by its contents where that says nothing. None is for a table."""
    if isinstance(file, InputFolder) or file.is_workbook or file.suffix in _TABLE_SUFFIXES:
        return None
    if file.suffix == ".json" or file.text.lstrip().startswith("{"):
        return parse_json
    classes = len(re.findall(r"^[ \t]*+\[\[ *+classes *+\]\]", file.text, re.MULTILINE))
    check_size(classes)  # before parsing, which is the slow part
    if file.suffix == ".toml" or classes or re.search(r"^classes *=", file.text, re.MULTILINE):
        return parse_toml
    return parse_job_shop if is_job_shop(file.text) else None


def _warn_of_unreached(network: Network, file: InputFile) -> None:
    """Such a step adds nothing to its server's load, which is seldom what was meant."""
    fed = network.arrival_rate + network.initial
    for i, schedule in network.arrival_schedules.items():
        fed[i] += max(schedule.values)
    unreached = unreached_classes(network.routing, fed)
    if not 0 < len(unreached) < len(network.classes):
        return
    names = [network.classes[i] for i in unreached]
    hint = "Check the order of the steps, and that each route has arrivals at its first."
    reached_products = _products_in(sorted(set(network.classes) - set(names)))
    for product in _products_in(names)[:_PRODUCTS_COMPARED]:
        if product not in reached_products and (near := nearest(product, reached_products)):
            hint = f"Is {quote(product)} meant to be {quote(near)}? If not, give it arrivals."
            break
    file.warn(f"no job reaches {listed(names)}, so no load is counted there. {hint}")


def _products_in(classes: list[str]) -> list[str]:
    """The products of the classes that are named "product/step"."""
    return list(dict.fromkeys(name.partition("/")[0] for name in classes if "/" in name))


def _warn_of_idle_products(network: Network, file: InputFile) -> None:
    """A product is a share of one class's arrivals, so further along a route it gets no jobs."""
    if not network.floor.products:
        return
    sources = {network.classes[i] for i in sources_of(network)}
    reached = set(compress(network.classes, network.throughput))
    for product in network.floor.products:
        if product.enters in reached and product.enters not in sources and not product.jobs:
            file.warn(
                f"the product {quote(product.name)} enters at {quote(product.enters)}, where no "
                "jobs arrive from outside. Name the first class of its route."
            )


def _warn_of_idle_keys(network: Network, file: InputFile) -> None:
    """These keys act only together with another, which may have been forgotten."""
    may_be_lost = loses_arrivals(network)
    for i in np.flatnonzero(feeds_buffer(network) & ~can_block(network))[:1]:
        file.warn(
            f"class {quote(network.classes[i])} has a delay, an overlap or unlimited machines, so "
            "a full buffer after it blocks no machine, and its jobs wait outside that buffer. To "
            "have it block, make the delay a class on a server of its own."
        )
    for i, details in network.floor.classes.items():
        if details.abandonment_cost and details.patience is None and not may_be_lost[i]:
            file.warn(
                f"class {quote(network.classes[i])} has an abandonment_cost and no patience, so "
                "none of its jobs gives up."
            )
    for j, server in network.floor.servers.items():
        if server.shift_end is not None and j not in network.machine_schedules:
            file.warn(
                f"server {quote(network.servers[j])} has a shift_end, and its machines follow no "
                "schedule, so no shift ends."
            )


def _as_toml(description: dict[str, Any]) -> str:
    lines = [
        f"{key} = {_toml_value(description[key])}"
        for key in ("name", "time_unit", "period", "wip_cap")
        if key in description
    ]
    for section in "servers", "classes", "products":
        for entry in description.get(section, ()):
            lines += ["", f"[[{section}]]"]
            lines += [f"{key} = {_toml_value(value)}" for key, value in entry.items()]
    return "\n".join(lines) + "\n"


def _toml_value(value: object) -> str:
    if isinstance(value, dict):
        pairs = (f"{_toml_value(key)} = {_toml_value(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        items = list(map(_toml_value, value))
        if sum(map(len, items)) > _LONGEST_LINE and isinstance(value[0], dict | list):
            return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
        return f"[{', '.join(items)}]"
    # JSON spells numbers and strings as TOML does, but leaves the delete character bare.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
