"""Seeded random models that mix every feature of the simulator, each with a rule and settings."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from simulation.shops import greedy_policy, scored_policy

import fluidq
from fluidq.dispatch.baselines import BASELINES
from fluidq.dispatch.job_scores import JobScores
from fluidq.dispatch.job_terms import TERMS

HORIZON = 120
PERIOD = 12


class Model(NamedTuple):
    network: fluidq.Network
    policy: Any
    options: dict


def mixed_model(seed):
    """Times are often multiples of 1/4, so that many events fall on one instant."""
    random = np.random.default_rng(seed)
    servers = {f"S{j}": _server(random) for j in range(random.integers(1, 4))}
    count = random.integers(1, 7)
    classes = [_job_class(random, i, count, list(servers)) for i in range(count)]
    _add_batches_setups_and_ties(random, classes, servers)
    if _chance(random, 0.15):
        ward = {"name": "ward", "server": "beds", "service_time": _time(random)}
        classes[0]["next"] = {"ward": 0.5}
        classes.append(ward | {"service_scv": 0, "next": {classes[-1]["name"]: 0.5}})
        servers["beds"] = {"machines": "unlimited"}
    description = {
        "servers": [{"name": name} | server for name, server in servers.items()],
        "classes": classes,
        "products": _products(random, classes[0]["name"]),
        "period": PERIOD if _chance(random, 0.8) else None,
    }
    if _chance(random, 0.5):
        _add_limits(random, description)
    network = fluidq.Network.from_dict(description)
    options = {
        "preemptive": [None, True, False][random.integers(3)],
        "avoid_setups": _chance(random, 0.5),
        "warmup": float(random.choice([0, 0, 30, 17.3])),
        "horizon": HORIZON,
        "replications": 1,
        "seed": seed,
        "jobs": 1,
    }
    policy = _policy(random, network, seed)
    if getattr(policy, "tuned", None) and _chance(random, 0.3):
        policy = replace(policy, tuned=replace(policy.tuned, wip_cap=int(random.integers(2, 12))))
    return Model(network, policy, options)


def _chance(random, share):
    return bool(random.random() < share)


def _time(random, most=2.0):
    if _chance(random, 0.6):
        return float(random.integers(1, 4 * most + 1) / 4)
    return float(random.uniform(0.1, most))


def _schedule(random, values):
    times = np.sort(random.choice(np.arange(1, PERIOD), len(values) - 1, replace=False))
    return [[float(time), value] for time, value in zip([0, *times], values, strict=True)]


def _server(random):
    server = {"machines": int(random.integers(1, 4))}
    if _chance(random, 0.45):
        machines = random.permutation([random.integers(1, 4), *random.integers(0, 4, 2)])
        server["machines"] = _schedule(random, machines.tolist())
        if _chance(random, 0.7):
            server["shift_end"] = str(random.choice(["pause", "finish", "hand_over"]))
    if _chance(random, 0.3):
        scv = {"failure_scv": int(random.integers(2)), "repair_scv": int(random.integers(2))}
        server |= {"time_to_failure": 4 + _time(random, 8), "time_to_repair": _time(random)} | scv
    tasks = []
    if _chance(random, 0.3):
        tasks.append({"every": 5 + _time(random, 8), "duration": _time(random, 1)})
    if _chance(random, 0.2):
        every_jobs = float(random.choice([0.5, 1, 2.5, 4]))
        tasks.append({"every_jobs": every_jobs, "duration": 0.25, "scv": int(random.integers(2))})
    return server | ({"maintenance": tasks} if tasks else {})


def _job_class(random, i, count, servers):
    skilled = random.choice(servers, min(random.choice([1, 1, 2, 3]), len(servers)), replace=False)
    entry = {
        "name": f"c{i}",
        "service_time": {str(server): _time(random) for server in skilled},
        "service_scv": float(random.choice([0, 0, 0, 0.5, 1])),
        "holding_cost": int(random.integers(4)),
        "initial": int(random.choice([0, 0, 1, 5])),
    }
    if i == 0 or _chance(random, 0.3):
        entry["arrival_scv"] = int(random.integers(2))
        entry["arrival_rate"] = float(random.choice([0.125, 0.25, 0.5, 1]))
        if _chance(random, 0.3):
            entry["arrival_rate"] = _schedule(random, random.permutation([0, 0.5, 1]).tolist())
    if i + 1 < count and _chance(random, 0.7):
        entry["next"] = {f"c{i + 1}": 1}
    if _chance(random, 0.2):
        entry["next"] = {f"c{k}": 0.3 for k in random.integers(count, size=2)}
    if _chance(random, 0.15):
        entry["overlap"] = _time(random)
    if _chance(random, 0.15):
        entry |= {"delay": _time(random), "delay_scv": int(random.integers(2))}
    if _chance(random, 0.2):
        entry |= {"patience": _time(random, 6), "abandonment_cost": 5}
        entry["patience_scv"] = float(random.choice([0, 0.15, 1]))
    for time in "service", "patience":
        if 0 < entry.get(f"{time}_scv", 0) < 1:
            narrow = ["triangular"] if entry[f"{time}_scv"] < 1 / 6 else []
            families = ["gamma", "normal", "weibull", *narrow]
            entry[f"{time}_distribution"] = str(random.choice(families))
    if _chance(random, 0.3):
        level = {"within": float(random.choice([0, 0.5, 2])), "share": 0.8}
        entry |= {"waiting_cost": 2, "service_level": level}
    return entry


def _add_batches_setups_and_ties(random, classes, servers):
    has_setups, has_batches, has_ties = (_chance(random, 0.4) for _ in range(3))
    for i, entry in enumerate(classes):
        earlier = classes[random.integers(i)] if i else None
        if has_setups and _chance(random, 0.7):
            entry |= {"setup": str(random.choice(["red", "blue"])), "setup_time": _time(random, 1)}
        if has_batches and earlier and "batch_family" in earlier and _chance(random, 0.7):
            shared = "batch_size", "min_batch_size", "batch_family", "setup", "setup_time"
            for key in shared:
                entry.pop(key, None)
            entry |= {key: earlier[key] for key in shared if key in earlier}
            entry["service_time"] = {server: _time(random) for server in earlier["service_time"]}
        elif has_batches and _chance(random, 0.4):
            size, least = int(random.integers(2, 5)), int(random.integers(1, 3))
            entry |= {"batch_size": size, "min_batch_size": least, "batch_family": f"f{i}"}
        elif has_ties and earlier and len(earlier["service_time"]) == 1:
            entry["same_machine_as"] = earlier["name"]
            entry["service_time"] = {server: _time(random) for server in earlier["service_time"]}
    for name, server in servers.items():
        setups = {entry.get("setup") for entry in classes if name in entry["service_time"]}
        if setups >= {"red", "blue"} and _chance(random, 0.5):
            server["setup_times"] = {"red": {"blue": _time(random)}}
        if setups - {None} and _chance(random, 0.2):
            server["minimum_run"] = 2


def _add_limits(random, description):
    if _chance(random, 0.6):  # a further step, which blocks the others and may be blocked by them
        dock = {"name": "ship", "server": "dock", "service_time": _time(random, 4)}
        dock["service_scv"] = int(random.integers(2))
        if _chance(random, 0.3):
            dock["patience"] = _time(random, 6)
        for entry in description["classes"]:
            entry.setdefault("next", {"ship": 1})
        dock["next"] = {"c0": 0.3} if _chance(random, 0.4) else {}
        description["classes"].append(dock)
        description["servers"].append({"name": "dock", "buffer_size": 1} | _server(random))
    for server in description["servers"]:
        if server["machines"] != "unlimited" and _chance(random, 0.65):
            server["buffer_size"] = int(random.choice([0, 0, 1, 2, 5]))
        if server["machines"] != "unlimited" and _chance(random, 0.15):
            server["workload_cap"] = _time(random, 8)
    if _chance(random, 0.35):
        description["wip_cap"] = int(random.integers(1, 12))


def _products(random, first_class):
    if _chance(random, 0.5):
        return []
    rush = {"name": "rush", "enters": first_class, "share": 0.3, "lead_time": _time(random, 6)}
    usual = {"name": "usual", "enters": first_class, "lead_time": 8, "tardiness_cost": 1}
    return [rush | {"priority": int(random.integers(2)), "tardiness_cost": 3}, usual]


def _policy(random, network, seed):
    kind = random.random()
    if kind < 0.55:
        return str(random.choice(list(BASELINES)))
    if kind < 0.7:
        return random.permutation(network.classes).tolist()
    if kind < 0.8 and (network.machines > 0).all():
        return greedy_policy(network)
    if kind < 0.9 and (network.machines > 0).all():
        return scored_policy(network, seed, limit=int(random.choice([5, 10**6])))
    weights = dict(zip(TERMS, random.normal(size=len(TERMS)).tolist(), strict=True))
    rule = JobScores(network, weights, random.random(len(network.server)))
    policy = greedy_policy(network.replace(machines=network.most_machines))
    return replace(policy, tuned=rule)
