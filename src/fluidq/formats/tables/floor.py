"""Adding the shop floor that a route table describes to its classes, servers and products.

These columns are extras. One that cannot be used is left out with a warning, together with those
that need it, unless `--column` asked for it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fluidq.errors import InputError
from fluidq.formats.tables.amounts import converted
from fluidq.formats.tables.cells import is_missing
from fluidq.formats.tables.changeovers import read_changeovers
from fluidq.formats.tables.columns import Columns, Reading
from fluidq.formats.tables.fields import CHOSEN
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.header import Column
from fluidq.formats.tables.layout import filled_in
from fluidq.formats.tables.numbers import is_number, number_values
from fluidq.formats.tables.route_table import RouteTable
from fluidq.formats.tables.time_units import SERVICE_AND_ARRIVALS, mention_calendar, stated_in
from fluidq.formats.tables.units import SECONDS, time_unit
from fluidq.formats.tables.unread import column_flag
from fluidq.network import Network
from fluidq.network.floor import RANDOM_TIMES, ServerDetails
from fluidq.network.names import first_spellings, name_key
from fluidq.support.messages import listed, quote

# The keys that stand or fall together
_FEATURES = (
    ("setup", "setup_time", "minimum_run"),
    ("batch_size", "min_batch_size", "batch_family"),
    ("time_to_failure", "time_to_repair", "failure_scv", "repair_scv"),
    ("delay", "delay_scv", "delay_distribution"),
    ("overlap",),
    ("buffer_size",),
    ("workload_cap",),
    ("patience", "patience_scv", "patience_distribution"),
    ("same_machine_as",),
    ("service_distribution",),
    ("arrival_distribution",),
    ("priority", "priority_rank"),
    ("lead_time",),
    ("tardiness_cost",),
    ("abandonment_cost",),
)
# Exports write 0 where there is none of these.
_ZERO_IS_NONE = {
    "batch_size",
    "min_batch_size",
    "minimum_run",
    "patience",
    "lead_time",
    "time_to_failure",
    "time_to_repair",
    "workload_cap",
}
_PRODUCT_KEYS = ("priority", "priority_rank", "lead_time", "tardiness_cost")
_URGENCY_WORDS = {
    -2: "lowest verylow",
    -1: "low",
    0: "normal medium med standard regular routine usual no false",
    1: "high yes true",
    2: "veryhigh highest urgent rush hot expedite",
    3: "critical emergency superhot",
}
_URGENCIES = {word: level for level, words in _URGENCY_WORDS.items() for word in words.split()}
# How closely a rounded scv matches that of its distribution
_SCV_TOLERANCE = 0.01
_FAMILIES = ("gamma", "lognormal", "normal", "uniform", "triangular", "weibull", "hyperexponential")
# A name that settles the scv, or the network's own name for a family
_DISTRIBUTIONS: dict[str, str | int] = {
    **dict.fromkeys(("exponential", "exp", "expo", "poisson"), 1),
    **dict.fromkeys(("deterministic", "constant", "fixed"), 0),
    **{name: name for name in _FAMILIES},
}


class _Feature:
    """What some columns add to a network file: keys by class position, server and product."""

    def __init__(self, columns: list[Column]) -> None:
        self.columns = columns
        self.readings: list[Reading] = []
        self.classes: dict[int, dict[str, Any]] = defaultdict(dict)
        self.servers: dict[str, dict[str, Any]] = defaultdict(dict)
        self.products: dict[str, dict[str, Any]] = defaultdict(dict)


class FloorReader:
    """Reads the `floor` columns of the routes and of their sheets."""

    def __init__(self, routes: RouteTable, description: dict[str, Any]) -> None:
        self.routes = routes
        self.file = routes.table.file
        self.plain = description
        self.unit: str | None = description["time_unit"]
        self.class_names = [entry["name"] for entry in description["classes"]]

    def read(self, others: list[Grid]) -> tuple[dict[str, Any], list[Reading]]:
        """The description with its floor. `others` are the sheets that may hold changeovers."""
        self._borrow_unit()
        features = []
        for keys in _FEATURES:
            floors = [table.floor for table in self.routes.tables]
            feature = _Feature([floor[key] for floor in floors for key in keys if key in floor])
            try:
                self._read_columns(feature, keys)
                if "setup" in keys:
                    self._read_changeovers(feature, others)
            except InputError as error:
                self._leave_out(feature, error)
                continue
            if feature.readings:
                features.append(feature)
        if features and self._fault(features):
            Network.from_dict(self.plain)  # The fault may not be the floor's.
            offered, features = features, []
            for feature in offered:
                if fault := self._fault([*features, feature]):
                    self._leave_out(feature, fault)
                else:
                    features.append(feature)
        self._mention([f for f in features if f.classes or f.servers or f.products])
        return self._with(features), [reading for f in features for reading in f.readings]

    def _borrow_unit(self) -> None:
        """Times with no unit are in the one that the floor's headings state."""
        columns = [c for table in self.routes.tables for c in table.floor.values() if c.unit.time]
        if self.unit is None and len({column.unit.seconds for column in columns}) == 1:
            self.unit = columns[0].unit.time
            self.file.warn(
                f"times and rates with no unit are read in {self.unit}, as "
                f"{quote(columns[0].heading)} is. Wrong? Add theirs to the headings."
            )

    def _read_columns(self, feature: _Feature, keys: tuple[str, ...]) -> None:
        for key in keys:
            for table, rows in self._sources(key):
                view = table.with_only(table.floor[key])
                view.rows = filled_in(view.grid, view.rows, view.columns.values())
                self._assign(feature, view, key, rows)
                order = {"priority": "highest first", "priority_rank": "lowest first"}.get(key)
                feature.readings += [r._replace(unit=order or r.unit) for r in view.readings()]
        # The first rank gets the highest priority, and a product with no rank the lowest.
        ranked = [entry for entry in feature.products.values() if "priority_rank" in entry]
        last = max((entry["priority_rank"] for entry in ranked), default=0)
        if len(ranked) < len(self.routes.by_product):
            last += 1
        for entry in ranked:
            entry.setdefault("priority", last - entry.pop("priority_rank"))
        for i, entry in feature.classes.items():
            self._settle_class(i, entry)

    def _sources(self, key: str) -> Iterator[tuple[Columns, Sequence[int]]]:
        """Each table with this column, the routes first, and its row for each activity."""
        if key in self.routes.table.floor:
            yield self.routes.table, range(len(self.routes.step_of))
        for sheet in self.routes.sheets:
            if key in sheet.table.floor:
                yield sheet.table, sheet.rows_for(self.routes.names[sheet.key])

    def _assign(self, feature: _Feature, view: Columns, key: str, rows: Sequence[int]) -> None:
        """A server's or a product's value may stand on any of its rows, and they must agree."""
        entries: dict[Any, dict[str, Any]] = feature.classes
        holders: Sequence[int | str] = self.routes.step_of
        if key in ServerDetails.model_fields:
            entries, holders = feature.servers, self.routes.names["server"]
        elif key in _PRODUCT_KEYS:
            entries, holders = feature.products, self.routes.names["product"]
        must_agree = entries is not feature.classes or "batch" in key
        values = self._values(view, key)
        first_rows: dict[int | str, int] = {}
        for holder, row in zip(holders, rows, strict=True):
            if row < 0 or values[row] is None:
                continue
            name = quote(holder if isinstance(holder, str) else self.class_names[holder])
            first = first_rows.setdefault(holder, row)
            if must_agree and values[first] != values[row]:
                raise view.error(
                    row,
                    f"{key} differs from that of {view.place(first)}, and {name} has only one. "
                    "Make them agree.",
                )
            if entries[holder].setdefault(key, values[row]) != values[row]:
                self.file.warn_once(
                    f"{view.grid.sheet}: another {key}",
                    f"{view.place(row)}: {name} has another {key} already, from the routes or "
                    "from its first server. Only that is read.",
                )

    def _values(self, view: Columns, key: str) -> Sequence[str | float | None]:
        """A column's values, with None for an empty cell."""
        kind = view.columns[key].field.kind
        if kind == "name":
            texts = ["" if is_missing(text) else text for text in view.texts(key)]
            if key in ("setup", "batch_family"):  # "Steel" and "steel" are one family.
                texts = first_spellings(texts)
            return [_meaning(view, key, k, text) if text else None for k, text in enumerate(texts)]
        if kind in ("time", "cost"):
            self._require_unit(view, key)
        numbers = converted(view, key, self.unit).tolist()
        return [None if math.isnan(x) or (not x and key in _ZERO_IS_NONE) else x for x in numbers]

    def _require_unit(self, view: Columns, key: str) -> None:
        heading = view.columns[key].heading
        per = "per " if view.columns[key].field.kind == "cost" else ""
        hint = f"Add its unit to the heading, or give {column_flag(key, heading, f'{per}min')}."
        if stated_in([view], (key,)):
            if self.unit is None:
                raise InputError(
                    f"{quote(heading)} has a unit, and the service times have none. "
                    'Add theirs to their heading, as in "service_time (min)".'
                )
            mention_calendar([view], self.unit, (key,))
        elif self.unit and (view.numbers(key) > 0).any():
            others = stated_in(self.routes.tables, SERVICE_AND_ARRIVALS)
            if any(unit.seconds != SECONDS[self.unit] for unit in others):
                raise InputError(f"{quote(heading)} has no unit, and needs one. {hint}")
            taken = time_unit(self.unit)._replace(power=view.columns[key].field.power)
            view.file.warn(f"{quote(heading)} has no unit, and is read as {taken}. Wrong? {hint}")

    def _settle_class(self, i: int, entry: dict[str, Any]) -> None:
        """Turn what the cells say of a class into the keys that a network file has for it."""
        if entry.get("setup_time") == 0 and "setup" not in entry:
            del entry["setup_time"]
        if entry.get("min_batch_size") == 1 == entry.get("batch_size", 1):
            del entry["min_batch_size"]
        if (earlier := entry.get("same_machine_as")) and earlier not in self.class_names:
            entry["same_machine_as"] = f"{self.routes.steps[i].product}/{earlier}"
        for time in RANDOM_TIMES:
            if isinstance(scv := entry.get(f"{time}_distribution"), int):
                del entry[f"{time}_distribution"]
                given = (self.plain["classes"][i] | entry).get(f"{time}_scv", scv)
                if not math.isclose(given, scv, abs_tol=_SCV_TOLERANCE):
                    raise self.routes.table.grid.error(
                        self.routes.steps[i].row,
                        f"{time}_scv is {given:g}, and that of its {time}_distribution is {scv}. "
                        "Make them agree.",
                    )
                if time != "delay" or entry.get("delay"):
                    entry[f"{time}_scv"] = scv
        if "patience" not in entry:  # a column may be filled in for jobs that never give up
            entry.pop("patience_scv", None)
            entry.pop("patience_distribution", None)

    def _read_changeovers(self, feature: _Feature, grids: list[Grid]) -> None:
        """A matrix is by setup family. One that names its server may be by product instead."""
        families = {i: entry["setup"] for i, entry in feature.classes.items() if "setup" in entry}
        needed = families or dict(enumerate(step.product for step in self.routes.steps))
        servers = self.routes.names["server"]
        for grid in grids:
            matrix = read_changeovers(grid, list(dict.fromkeys(servers)), self.unit)
            if matrix is None or not (families or matrix.servers):
                continue
            setups_on: dict[str, list[str]] = defaultdict(list)
            for i, server in zip(self.routes.step_of, servers, strict=True):
                if server in (matrix.servers or [server]) and matrix.has(needed.get(i, "")):
                    feature.classes[i]["setup"] = needed[i]
                    setups_on[server].append(needed[i])
            for server, setups in setups_on.items():
                if matrix.servers or "setup_times" not in feature.servers[server]:
                    feature.servers[server]["setup_times"] = matrix.among([*dict.fromkeys(setups)])
            if setups_on:
                feature.readings.append(
                    Reading("setup_times", "(matrix)", str(matrix.unit), grid.sheet)
                )
                assumed = f", in {self.unit}" if self.unit and not matrix.unit.time else ""
                self.file.warn(
                    f"sheet {quote(grid.sheet)} is read as the changeovers of {listed(setups_on)}, "
                    f"from the setup at the side to that at the top{assumed}."
                )

    def _with(self, features: list[_Feature]) -> dict[str, Any]:
        """The description, with some features added."""
        if not features:
            return self.plain
        classes = [dict(entry) for entry in self.plain["classes"]]
        servers = {entry["name"]: dict(entry) for entry in self.plain["servers"]}
        products = []
        for feature in features:
            for i, keys in feature.classes.items():
                classes[i] |= keys
            for server, keys in feature.servers.items():
                servers[server] |= keys
        for product, route in self.routes.by_product.items():
            keys = {k: v for f in features for k, v in f.products.get(product, {}).items()}
            if keys:
                first = self.class_names[route[0]]
                products.append({"name": product or first, "enters": first, **keys})
        entries = {"classes": classes, "servers": [*servers.values()], "products": products}
        return self.plain | entries | {"time_unit": self.unit}

    def _fault(self, features: list[_Feature]) -> InputError | None:
        try:
            Network.from_dict(self._with(features))
        except InputError as error:
            return error
        return None

    def _leave_out(self, feature: _Feature, error: InputError) -> None:
        if any(column.rank == CHOSEN for column in feature.columns):
            raise error
        headings = listed(dict.fromkeys(c.heading for c in feature.columns)) or "the changeovers"
        verb = "is" if len(feature.columns) == 1 else "are"
        self.file.warn(f"{headings} cannot be used, and {verb} not read: {error}")

    def _mention(self, features: list[_Feature]) -> None:
        """A floor is another model than a plain network, so it is never taken up in silence."""
        columns = [c for feature in features for c in feature.columns if c.rank != CHOSEN]
        if not columns:
            return
        taken = ", ".join(
            c.heading if c.heading == c.field.key else f"{quote(c.heading)} as {c.field.key}"
            for c in columns
        )
        text = f"read as the shop floor: {taken}. To leave one out, give --column KEY= alone."
        for column in columns:
            if column.heading == "priority":
                text += (
                    " The highest priority goes first. If 1 is the most urgent, give "
                    "--column priority_rank=priority."
                )
            elif column.field.key == "batch_size":
                text += " A service time is that of a whole batch."
        self.file.warn(text)


def _meaning(view: Columns, key: str, index: int, text: str) -> str | float:
    """What a cell of words stands for."""
    meanings: Mapping[str, str | int]
    if key.startswith("priority") and is_number(text):
        return next(iter(number_values(text).values()))
    if key == "priority":
        meanings, expected = _URGENCIES, "a number, or a word such as low, normal, high or rush"
    elif key == "priority_rank":
        meanings, expected = {}, "a number"
    elif key.endswith("_distribution"):
        meanings = _DISTRIBUTIONS
        expected = f"exponential, fixed, {', '.join(_FAMILIES[:-1])} or {_FAMILIES[-1]}"
    else:
        return str(text)
    if name_key(text) not in meanings:
        raise view.error(index, f"{key} is {quote(text)}, and must be {expected}.")
    return meanings[name_key(text)]
