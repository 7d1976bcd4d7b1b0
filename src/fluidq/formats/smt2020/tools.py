"""A fab's tool groups, with their setups and their downtime."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.smt2020.folder import Folder, known_names, minutes, scv_of, unique_names
from fluidq.formats.tables.columns import Columns
from fluidq.support.messages import quote

_TOOL_COLUMNS = ("LTIME", "LTUNITS", "ULTIME", "ULTUNITS", "STNGRP", "STNFAMLOC")
_FAILURE_COLUMNS = ("MTTF", "MTTFUNITS", "MTTR", "MTTRUNITS")
_MAINTENANCE_COLUMNS = ("MTBPM", "MTBPMUNITS", "MTTR", "MTTRUNITS")


@dataclass
class ToolGroup:
    """`server` is its entry in the network file."""

    server: dict[str, Any]
    loading: float  # the minutes to load and to unload
    area: str
    location: str
    setups: set[str] = field(default_factory=set)


def read_tools(fab: Folder) -> dict[str, ToolGroup]:
    groups: dict[str, ToolGroup] = {}
    with fab.table("tool.txt", ("STNFAM", "STNQTY"), _TOOL_COLUMNS, "tool group") as tools:
        times = (
            minutes(tools, f"{key}TIME", f"{key}TUNITS", positive=False) for key in ("L", "UL")
        )
        rows = zip(
            tools.texts("STNFAM", required=True),
            tools.numbers("STNQTY", required=True, positive=True),
            np.nansum([*times], axis=0),
            *map(tools.texts, ("STNGRP", "STNFAMLOC")),
            strict=True,
        )
        for name, count, *details in rows:
            group = groups.setdefault(name, ToolGroup({"name": name, "machines": 0}, *details))
            group.server["machines"] += count
    return groups


def read_setups(fab: Folder) -> dict[tuple[str, str], float]:
    """The time from one setup to another. An empty first name is any setup."""
    if not fab.find("setup.txt"):
        return {}
    with fab.table("setup.txt", ("NEWSETUP", "STIME", "STUNITS"), ("CURSETUP",)) as table:
        pairs = zip(table.texts("CURSETUP"), table.texts("NEWSETUP", required=True), strict=True)
        times = minutes(table, "STIME", "STUNITS", required=True, positive=False)
        return dict(zip(pairs, times.tolist(), strict=True))


def add_setups(
    fab: Folder, groups: dict[str, ToolGroup], times: dict[tuple[str, str], float]
) -> None:
    """Give each group the times between its own setups, and the longest of their minimum runs."""
    runs: dict[str, float] = {}
    if fab.find("setupgrp.txt"):
        with fab.table("setupgrp.txt", ("SETUP", "MINRUN")) as table:
            counts = table.numbers("MINRUN", required=True, positive=True)
            runs = dict(zip(table.texts("SETUP"), counts.tolist(), strict=True))
    for group in groups.values():
        rows: dict[str, dict[str, float]] = defaultdict(dict)
        for (old, new), time in times.items():
            if {old, new} <= group.setups:
                rows[old][new] = time
        longest = max((runs.get(name, 1) for name in group.setups), default=1)
        group.server |= {"setup_times": dict(rows), "minimum_run": longest}


def add_downtime(fab: Folder, groups: dict[str, ToolGroup], lot_size: float) -> None:
    """Attach the calendars of failures and of maintenance to their groups."""
    if not fab.find("attach.txt"):
        return
    failures, maintenance = _failures(fab), _maintenance(fab, lot_size)
    required = ("CALNAME", "RESTYPE", "RESNAME")
    with fab.table("attach.txt", required, ("FOA", "FOAUNITS")) as table:
        rows = zip(
            known_names(table, "CALNAME", failures | maintenance),
            known_names(table, "RESTYPE", ("stnfam", "stngrp")),
            table.texts("RESNAME", required=True),
            _intervals(table, "FOA", "FOAUNITS", lot_size),
            strict=True,
        )
        for index, (calendar, kind, name, first) in enumerate(rows):
            chosen = [
                g for key, g in groups.items() if name == (key if kind == "stnfam" else g.area)
            ]
            if not chosen:
                raise table.error(index, f"no tool belongs to {quote(name)}.")
            for server in (group.server for group in chosen):
                if calendar in maintenance:
                    task = maintenance[calendar] | ({"first": first} if first > 0 else {})
                    server.setdefault("maintenance", []).append(task)
                elif "time_to_failure" in server:
                    raise InputError(
                        f"{table.place(index)}: {quote(server['name'])} has a second calendar of "
                        "failures. Join them into one."
                    )
                else:
                    server |= failures[calendar]


def _failures(fab: Folder) -> dict[str, dict[str, float]]:
    if not fab.find("downcal.txt"):
        return {}
    optional = "MTTFDIST", "MTTF2", "MTTRDIST", "MTTR2"
    with fab.table("downcal.txt", ("DOWNCALNAME", *_FAILURE_COLUMNS), optional) as table:
        columns = {
            "time_to_failure": minutes(table, "MTTF", "MTTFUNITS", required=True),
            "time_to_repair": minutes(table, "MTTR", "MTTRUNITS", required=True),
            "failure_scv": scv_of(table, "MTTFDIST", "MTTF", "exponential"),
            "repair_scv": scv_of(table, "MTTRDIST", "MTTR", "exponential"),
        }
        names = enumerate(unique_names(table, "DOWNCALNAME"))
        return {name: {key: values[k] for key, values in columns.items()} for k, name in names}


def _maintenance(fab: Folder, lot_size: float) -> dict[str, dict[str, float]]:
    if not fab.find("pmcal.txt"):
        return {}
    with fab.table(
        "pmcal.txt", ("PMCALNAME", *_MAINTENANCE_COLUMNS), ("MTTRDIST", "MTTR2")
    ) as table:
        table.numbers("MTBPM", required=True, positive=True)
        rows = zip(
            unique_names(table, "PMCALNAME"),
            table.texts("MTBPMUNITS"),
            _intervals(table, "MTBPM", "MTBPMUNITS", lot_size),
            minutes(table, "MTTR", "MTTRUNITS", required=True),
            scv_of(table, "MTTRDIST", "MTTR"),
            strict=True,
        )
        return {
            name: {"every_jobs" if unit in ("pieces", "") else "every": interval}
            | {"duration": time, "scv": scv}
            for name, unit, interval, time, scv in rows
        }


def _intervals(table: Columns, key: str, unit_key: str, lot_size: float) -> list[float]:
    """Times in minutes, and counts of pieces in lots."""
    in_lots = dict.fromkeys(("pieces", ""), 1 / lot_size)
    return minutes(table, key, unit_key, positive=False, others=in_lots).tolist()
