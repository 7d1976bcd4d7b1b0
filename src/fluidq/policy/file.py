"""The policy file: plain JSON, checked in full when it is read."""

import json
from pkgutil import resolve_name
from typing import Any, cast

from pydantic import StrictBool

import fluidq
from fluidq.control.base import FluidControl
from fluidq.control.unsure import UnsureStates
from fluidq.dispatch.stored import read_rule, rule_data
from fluidq.errors import InputError
from fluidq.formats.documents import read_json
from fluidq.formats.kinds import Kind, expecting_policy
from fluidq.formats.writing import FilePath, write_text
from fluidq.network import Network
from fluidq.network.floor import RANDOM_TIMES
from fluidq.policy.model import BasePolicy
from fluidq.policy.records import LearningRecord, RegionAccuracy, TuningRecord
from fluidq.support.messages import listed, located, quote
from fluidq.support.records import Count, Record

# Format 2 added flexible servers, schedules, the shop floor, the unit of time, job scores,
# baselines by name, and the states where the trees are unsure.
# Format 3 added a rule's options, the objective, and these keys, terms and baselines.
FORMAT_VERSION = 3
_KEYS_OF_FORMAT_3 = (
    "waiting_cost",
    "abandonment_cost",
    "tardiness_cost",
    "service_level",
    "shift_end",
    "operation_number",
    "patience_scv",
    "patience_distribution",
)
_DISTRIBUTIONS_OF_FORMAT_3 = {"normal", "triangular", "weibull"}
_NAMES_OF_FORMAT_3 = {
    "slack",
    "log_ratio",
    "log_weight",
    "log_patience",
    "next_time",
    "time_ahead",
    "congestion_ahead",
    "congested_log_time",
    "log_next_queue",
    "cmu/theta",
    "2PT+WINQ+NPT",
    "ATC",
}
# Each kind of control that a file may name. No other name is ever imported.
_CONTROLS = {
    "cells": "fluidq.control.cells:CellTrees",
    "indices": "fluidq.control.indices:IndexTrees",
}


class _File(Record):
    format_version: Count
    written_by: str
    robust: StrictBool
    learning: dict[str, Any]
    scores: list[RegionAccuracy]
    network: dict[str, Any]
    decider: dict[str, Any]
    unsure: dict[str, Any] | None = None
    tuning: dict[str, Any] | None = None
    tuned: dict[str, Any] | None = None
    dispatcher: dict[str, Any] | None = None


def save_policy(policy: BasePolicy, path: FilePath) -> None:
    """Write a policy. The same policy always gives the same bytes."""
    contents = {
        "format_version": _oldest_format(policy),
        "written_by": f"fluidq {fluidq.__version__}",
        "robust": policy.robust,
        "learning": dict(policy.learning),
        "scores": [score.model_dump(exclude_none=True) for score in policy.scores],
        "network": policy.network.to_dict(),
        "decider": {"kind": policy.decider.kind, **policy.decider.to_data()},
    }
    if policy.unsure is not None:
        contents["unsure"] = policy.unsure.to_data()
    if policy.tuned is not None:
        contents |= {"tuning": dict(policy.tuning), "tuned": rule_data(policy.tuned)}
    elif policy.network.is_flexible and policy.dispatcher is not None:
        # The order of overflow rests on an LP with ties, which another HiGHS may break otherwise.
        contents["dispatcher"] = rule_data(policy.dispatcher)
    write_text(path, _layout(contents, 0) + "\n", Kind.POLICY)


def _oldest_format(policy: BasePolicy) -> int:
    """A policy that needs nothing new stays readable by earlier releases."""
    network = policy.network
    rule = {} if policy.tuned is None else rule_data(policy.tuned)
    distributions = {
        getattr(details, f"{time}_distribution").name
        for details in network.floor.classes.values()
        for time in RANDOM_TIMES
    }
    if (
        network.floor.has(*_KEYS_OF_FORMAT_3)
        or distributions & _DISTRIBUTIONS_OF_FORMAT_3
        or network.floor.machine_costs
        or network.floor.limit_keys
        or "options" in rule
        or not _NAMES_OF_FORMAT_3.isdisjoint([rule.get("baseline"), *rule.get("job_scores", ())])
        or policy.tuning.get("objective", "cost") != "cost"
        or policy.tuning.get("preempts_everywhere")
    ):
        return 3
    newer_network = network.is_flexible or network.is_scheduled or any(network.floor)
    newer_rule = policy.unsure or "baseline" in rule or "job_scores" in rule
    return 2 if newer_network or newer_rule or network.period or network.time_unit else 1


def read_policy(path: FilePath) -> BasePolicy:
    """Read a policy file. Nothing in it is ever run as code."""
    with expecting_policy(path):
        contents = read_json(path)
    with located(path):
        _check_version(contents)
        try:
            return _policy(_File.read(contents))
        except InputError as error:
            raise InputError(
                f"the policy file is damaged: {str(error).rstrip('.')}. "
                "Restore it from a copy, or learn it again."
            ) from None


def _check_version(contents: object) -> None:
    if not isinstance(contents, dict) or "format_version" not in contents:
        raise InputError(
            "this is not a policy file, as it has no format_version. "
            "Make one with: fluidq learn NETWORK -o POLICY.json"
        )
    version = contents["format_version"]
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"the file's format_version is {version}, newer than the {FORMAT_VERSION} that "
            f"fluidq {fluidq.__version__} reads. Upgrade fluidq."
        )


def _policy(file: _File) -> BasePolicy:
    if file.format_version < 1:
        raise InputError("format_version should be at least 1")
    try:
        json.dumps([file.learning, file.tuning], allow_nan=False)
    except ValueError:
        raise InputError("learning and tuning should hold only finite numbers") from None
    with located("network"):
        network = Network.from_dict(file.network)
        # A policy that was only tuned may be for an overloaded network, up to a horizon.
        if (file.tuning or {}).get("learned", True):
            network.require_stable(file.robust)
    with located("decider"):
        decider = _read_control(file.decider, network.steady, file.robust)
    with located("unsure"):
        unsure = None if file.unsure is None else UnsureStates.from_data(file.unsure, decider)
    with located("tuned"):
        tuned = None if file.tuned is None else read_rule(file.tuned, network)
    policy = BasePolicy(
        network=network,
        robust=file.robust,
        decider=decider,
        learning=cast(LearningRecord, file.learning),
        scores=tuple(file.scores),
        unsure=unsure,
        tuned=tuned,
        tuning=cast(TuningRecord, file.tuning or {}),
    )
    if file.dispatcher is not None and tuned is None:
        with located("dispatcher"):
            # Fills the cached property, which would otherwise translate the trees afresh.
            vars(policy)["dispatcher"] = read_rule(file.dispatcher, network)
    return policy


def _read_control(data: dict[str, Any], network: Network, robust: bool) -> FluidControl:
    kind = data.pop("kind", None)
    if not isinstance(kind, str) or kind not in _CONTROLS:
        raise InputError(
            f"the kind {quote(kind)} is not one of {listed(_CONTROLS)}. "
            "If a newer fluidq wrote the file, upgrade."
        )
    return resolve_name(_CONTROLS[kind]).from_data(data, network, robust)


def _layout(value: object, depth: int) -> str:
    """JSON with a line for each class, node and control, so that files compare well."""
    if isinstance(value, dict) and _holds_rows(value):
        opening, closing = "{", "}"
        items = [f"{json.dumps(key)}: {_layout(item, depth + 1)}" for key, item in value.items()]
    elif isinstance(value, list) and _holds_rows(value):
        opening, closing = "[", "]"
        items = [_layout(item, depth + 1) for item in value]
    else:
        return json.dumps(value, allow_nan=False)
    indent = "\n" + " " * depth
    return f"{opening}{indent} " + f",{indent} ".join(items) + f"{indent}{closing}"


def _holds_rows(value: object) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_rows, value.values()))
    return isinstance(value, list) and any(isinstance(item, dict | list) for item in value)
