"""Adding the shop floor that a route table describes to its classes, servers and products.

These columns are extras. One that cannot be used is left out with a warning, together with those
that need it, unless `--column` asked for it.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from fluidq.errors import InputError
from fluidq.formats.tables.amounts import converted, mention_calendar, stated_in
from fluidq.formats.tables.cells import is_missing
from fluidq.formats.tables.changeovers import read_changeovers
from fluidq.formats.tables.columns import Columns, Reading
from fluidq.formats.tables.fields import CHOSEN
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.header import Column
from fluidq.formats.tables.layout import filled_in
from fluidq.formats.tables.numbers import number_values
from fluidq.formats.tables.sheets import Sheet
from fluidq.formats.tables.steps import Step
from fluidq.formats.tables.units import SECONDS, Unit
from fluidq.network import Network
from fluidq.network.floor import ServerDetails
from fluidq.network.names import first_spellings, name_key
from fluidq.support.messages import listed, quote

# The keys that stand or fall together
_FEATURES = (
    ("setup", "setup_time", "minimum_run"),
    ("batch_size", "min_batch_size", "batch_family"),
    ("time_to_failure", "time_to_repair", "failure_scv", "repair_scv"),
    ("delay", "delay_scv", "delay_distribution"),
    ("overlap",),
    ("patience",),
    ("same_machine_as",),
    ("service_distribution",),
    ("arrival_distribution",),
    ("priority", "priority_rank"),
    ("lead_time",),
)
# Exports write 0 where there is none of these.
_ZERO_IS_NONE = {
    *("batch_size", "min_batch_size", "minimum_run", "patience", "lead_time"),
    *("time_to_failure", "time_to_repair"),
}
_URGENCIES = {
    word: level
    for level, words in enumerate(
        (
            "lowest verylow",
            "low",
            "normal medium med standard regular routine usual no false",
            "high yes true",
            "veryhigh highest urgent rush hot expedite",
            "critical emergency superhot",
        ),
        start=-2,
    )
    for word in words.split()
}
# A name that settles the scv, or the network's own name for a family
_DISTRIBUTIONS: dict[str, str | int] = {
    **dict.fromkeys(("exponential", "exp", "expo", "poisson"), 1),
    **dict.fromkeys(("deterministic", "constant", "fixed"), 0),
    **{name: name for name in ("gamma", "lognormal", "uniform", "hyperexponential")},
}


class _Feature(NamedTuple):
    """What some columns add: values by section of the file, by position there, and by key."""

    columns: list[Column]
    readings: list[Reading]
    values: dict[tuple[str, int], dict[str, Any]]


class FloorReader:
    """Reads the `floor` columns of sheets, and of routes that have a row for each activity."""

    def __init__(
        self,
        table: Columns,
        sheets: list[Sheet],
        steps: list[Step],
        routes: dict[str, list[int]],
        description: dict[str, Any],
    ) -> None:
        self.table, self.sheets, self.steps, self.plain = table, sheets, steps, description
        self.tables = [table, *(sheet.table for sheet in sheets)]
        self.unit: str | None = description["time_unit"]
        self.names = {
            "classes": [entry["name"] for entry in description["classes"]],
            "servers": [entry["name"] for entry in description["servers"]],
            "products": [*routes],
        }
        self.firsts = [route[0] for route in routes.values()]
        self.owners = [i for i, step in enumerate(steps) for _ in step.choices]
        self.subjects = {
            "server": [choice.server for step in steps for choice in step.choices],
            "product": [step.product for step in steps for _ in step.choices],
        }

    def read(self, others: list[Grid]) -> tuple[dict[str, Any], list[Reading]]:
        """The description with its floor. `others` are the sheets that may hold changeovers."""
        self._borrow_unit()
        features = []
        for keys in _FEATURES:
            columns = [
                table.floor[key] for table in self.tables for key in keys if key in table.floor
            ]
            try:
                feature = self._feature(keys, columns)
                if "setup" in keys:
                    self._add_changeovers(feature, others)
            except InputError as error:
                self._leave_out(columns, error)
            else:
                features += [feature] * bool(feature.readings)
        if features and self._fault(features):
            Network.from_dict(self.plain)  # The fault may not be the floor's.
            offered, features = features, []
            for feature in offered:
                if fault := self._fault([*features, feature]):
                    self._leave_out(feature.columns, fault)
                else:
                    features.append(feature)
        self._mention([column for own in features if own.values for column in own.columns])
        return self._with(features), [reading for own in features for reading in own.readings]

    def _borrow_unit(self) -> None:
        """Times with no unit are in the one that the floor's headings state."""
        columns = [c for table in self.tables for c in table.floor.values() if c.unit.time]
        if self.unit is None and len({column.unit.seconds for column in columns}) == 1:
            self.unit = columns[0].unit.time
            self.table.file.warn(
                f"times and rates with no unit are read in {self.unit}, as "
                f"{quote(columns[0].heading)} is. Wrong? Add theirs to the headings."
            )

    def _feature(self, keys: tuple[str, ...], columns: list[Column]) -> _Feature:
        feature = _Feature(columns, [], {})
        for key in keys:
            for source, rows in self._sources(key):
                view = source.aside(source.floor[key])
                view.rows = filled_in(view, view.rows)
                self._assign(feature, view, key, rows)
                order = {"priority": "highest first", "priority_rank": "lowest first"}.get(key)
                feature.readings.extend(r._replace(unit=order or r.unit) for r in view.readings())
        if "priority_rank" in keys:
            self._turn_ranks(feature)
        for (section, k), own in list(feature.values.items()):
            if section == "classes":
                self._settle_class(k, own)
        return feature

    def _sources(self, key: str) -> Iterator[tuple[Columns, list[int]]]:
        """Each table with this column, the routes first, and its row for each activity."""
        if key in self.table.floor:
            yield self.table, [*range(len(self.owners))]
        for sheet in self.sheets:
            if key in sheet.table.floor:
                yield sheet.table, sheet.rows_for(self.subjects[sheet.key], quiet=True)

    def _assign(self, feature: _Feature, view: Columns, key: str, rows: list[int]) -> None:
        """A server's or a product's value may stand on any of its rows, and they must agree."""
        section, holders = "classes", self.owners
        if key in ServerDetails.model_fields or key in ("priority", "priority_rank", "lead_time"):
            section, noun = (
                ("servers", "server")
                if key in ServerDetails.model_fields
                else ("products", "product")
            )
            position = {name: k for k, name in enumerate(self.names[section])}
            holders = [position[name] for name in self.subjects[noun]]
        values, first, doubts = self._values(view, key), dict[int, int](), []
        for holder, row in zip(holders, rows, strict=True):
            if row < 0 or values[row] is None:
                continue
            read = feature.values.setdefault((section, holder), {}).setdefault(key, values[row])
            other = first.setdefault(holder, row)
            if values[other] != values[row] and (section != "classes" or "batch" in key):
                raise InputError(
                    f"{view.place(row)}: {key} differs from that of {view.place(other)}, and "
                    f"{quote(self.names[section][holder])} has only one. Make them agree."
                )
            if read != values[row]:
                doubts.append((row, self.names[section][holder]))
        for row, name in doubts[:1]:
            view.file.warn(
                f"{view.place(row)}: {quote(name)} has another {key} already, from the routes or "
                "from its first server. Only that is read."
            )

    def _values(self, view: Columns, key: str) -> list[Any]:
        """A column's values, with None for an empty cell."""
        kind = view.columns[key].field.kind
        if kind == "name":
            texts = list(enumerate(view.texts(key)))
            if key in ("setup", "batch_family"):  # "Steel" and "steel" are one family.
                texts = list(
                    enumerate(first_spellings("" if is_missing(t) else t for _, t in texts))
                )
            return [None if is_missing(text) else _meaning(view, key, k, text) for k, text in texts]
        if kind == "time":
            self._require_unit(view, key)
        numbers = converted(view, key, self.unit).tolist()
        return [None if math.isnan(x) or (not x and key in _ZERO_IS_NONE) else x for x in numbers]

    def _require_unit(self, view: Columns, key: str) -> None:
        heading = view.columns[key].heading
        hint = f"Add its unit to the heading, or give --column {key}={quote(f'{heading} (min)')}."
        if stated_in([view], (key,)):
            if self.unit is None:
                raise InputError(
                    f"{quote(heading)} has a unit, and the service times have none. "
                    'Add theirs to their heading, as in "service_time (min)".'
                )
            mention_calendar([view], self.unit, (key,))
        elif self.unit and (view.numbers(key) > 0).any():
            keys = "service_time", "service_rate", "arrival_rate", "interarrival_time"
            if any(unit.seconds != SECONDS[self.unit] for unit in stated_in(self.tables, keys)):
                raise InputError(f"{quote(heading)} has no unit, and needs one. {hint}")
            view.file.warn(
                f"{quote(heading)} has no unit, and is read as {self.unit}. Wrong? {hint}"
            )

    def _turn_ranks(self, feature: _Feature) -> None:
        """The first rank gets the highest priority, and a product with no rank the lowest."""
        ranked = [own for own in feature.values.values() if "priority_rank" in own]
        last = max((own["priority_rank"] for own in ranked), default=0)
        last += len(ranked) < len(self.names["products"])
        for own in ranked:
            own.setdefault("priority", last - own.pop("priority_rank"))

    def _settle_class(self, i: int, own: dict[str, Any]) -> None:
        if own.get("setup_time") == 0 and "setup" not in own:
            del own["setup_time"]
        if own.get("min_batch_size") == 1 == own.get("batch_size", 1):
            del own["min_batch_size"]
        if (step := own.get("same_machine_as")) and step not in self.names["classes"]:
            own["same_machine_as"] = f"{self.steps[i].product}/{step}"
        for time in "service", "arrival", "delay":
            if isinstance(scv := own.get(f"{time}_distribution"), int):
                del own[f"{time}_distribution"]
                given = (self.plain["classes"][i] | own).get(f"{time}_scv", scv)
                if not math.isclose(given, scv, abs_tol=0.01):
                    raise InputError(
                        f"{self.table.grid.place(self.steps[i].row)}: {time}_scv is {given:g}, "
                        f"and that of its {time}_distribution is {scv}. Make them agree."
                    )
                if time != "delay" or own.get("delay"):
                    own[f"{time}_scv"] = scv

    def _add_changeovers(self, feature: _Feature, others: list[Grid]) -> None:
        """A matrix is by setup family. One that names its server may be by product instead."""
        families = {i: own["setup"] for (_, i), own in feature.values.items() if "setup" in own}
        for sheet in others:
            matrix = read_changeovers(sheet, self.table.file, self.names["servers"], self.unit)
            if matrix is None or not (families or matrix.servers):
                continue
            needs = families or dict(enumerate(step.product for step in self.steps))
            on: dict[str, dict[int, str]] = {}
            for i, server in zip(self.owners, self.subjects["server"], strict=True):
                if server in (matrix.servers or [server]) and matrix.has(needs.get(i, "")):
                    on.setdefault(server, {})[i] = needs[i]
            for server, setups in on.items():
                for i, setup in setups.items():
                    feature.values.setdefault(("classes", i), {})["setup"] = setup
                own = feature.values.setdefault(
                    ("servers", self.names["servers"].index(server)), {}
                )
                if matrix.servers or "setup_times" not in own:
                    own["setup_times"] = matrix.among([*dict.fromkeys(setups.values())])
            if on:
                unit = str(matrix.unit) if matrix.unit != Unit() else ""
                feature.readings.append(Reading("setup_times", "(matrix)", unit, sheet.sheet))
                self.table.file.warn(
                    f"sheet {quote(sheet.sheet)} is read as the changeovers of {listed(on)}, from "
                    "the setup at the side to that at the top"
                    + f", in {self.unit}" * bool(self.unit and not unit)
                    + "."
                )

    def _with(self, features: list[_Feature]) -> dict[str, Any]:
        if not features:
            return self.plain
        classes = self.names["classes"]
        entries = {key: [*map(dict, self.plain[key])] for key in ("classes", "servers")}
        entries["products"] = [
            {"name": name or classes[first], "enters": classes[first]}
            for name, first in zip(self.names["products"], self.firsts, strict=True)
        ]
        for feature in features:
            for (section, k), own in feature.values.items():
                entries[section][k] |= own
        entries["products"] = [entry for entry in entries["products"] if len(entry) > 2]
        return self.plain | entries | {"time_unit": self.unit}

    def _fault(self, features: list[_Feature]) -> InputError | None:
        try:
            Network.from_dict(self._with(features))
        except InputError as error:
            return error
        return None

    def _leave_out(self, columns: list[Column], error: InputError) -> None:
        if any(column.rank == CHOSEN for column in columns):
            raise error
        headings = listed(dict.fromkeys(column.heading for column in columns)) or "the changeovers"
        verb = "is" if len(columns) == 1 else "are"
        self.table.file.warn(f"{headings} cannot be used, and {verb} not read: {error}")

    def _mention(self, columns: list[Column]) -> None:
        """A floor is another model than a plain network, so it is never taken up in silence."""
        if not (columns := [column for column in columns if column.rank != CHOSEN]):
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
        self.table.file.warn(text)


def _meaning(view: Columns, key: str, index: int, text: str) -> Any:
    """What a cell of words stands for."""
    if key.startswith("priority"):
        if numbers := number_values(text):
            return next(iter(numbers.values()))
        known: dict[str, Any] = _URGENCIES if key == "priority" else {}
        expected = "a number" + ", or a word such as low, normal, high or rush" * bool(known)
    elif key.endswith("_distribution"):
        known = _DISTRIBUTIONS
        expected = "exponential, fixed, gamma, lognormal, uniform or hyperexponential"
    else:
        return str(text)
    if name_key(text) not in known:
        raise InputError(f"{view.place(index)}: {key} is {quote(text)}, and must be {expected}.")
    return known[name_key(text)]
