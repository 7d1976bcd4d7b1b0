"""The rates that a fluid control uses where arrivals or machines follow a schedule.

It is learned for the long-run rates, and then decides with the rates of one moment.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.support.arguments import is_number

# One sentence lists at most this many rates.
_MOST_SPELLED = 8


def moment_of(network: Network, time: float | None, stacklevel: int) -> float | None:
    """Check the time that a user gave. If the network has shifts and it is None, warn and use 0."""
    if not (time is None or (is_number(time) and 0 <= time < np.inf)):
        raise InputError(f"time is {time!r}, and must be a number, 0 or more.")
    if time is None and network.machine_schedules:
        message = "no time was given, so the machines are those of time 0."
        warnings.warn(message, stacklevel=stacklevel + 1)
        return 0.0
    return time


def with_rates_of(network: Network, scheduled: Network, time: float) -> Network:
    """`network` without schedules, and with the arrival rates and machines that hold at a time."""
    arrivals, machines = scheduled.rates_at(time)
    return replace(network.steady, arrival_rate=arrivals, machines=machines, averaged=True)


def long_run_rates(network: Network) -> dict[str, Any] | None:
    """The values that stand for the schedules in `network.steady`, or None if there are none."""
    if not network.is_scheduled:
        return None
    arrivals, machines = network.arrival_rate.tolist(), network.machines.tolist()
    return {
        "basis": "average" if network.period else "last",
        "arrival_rate": {
            network.classes[i]: arrivals[i] for i in sorted(network.arrival_schedules)
        },
        "machines": {network.servers[j]: machines[j] for j in sorted(network.machine_schedules)},
    }


def describe_rates(rates: Mapping[str, Any]) -> str:
    """`long_run_rates` as a phrase, such as "the last values of the schedules: ..."."""
    parts = []
    for name, rate in rates["arrival_rate"].items():
        parts.append(f"arrival rate {rate:.4g} for class {name}")
    for name, machines in rates["machines"].items():
        noun = "machine" if machines == 1 else "machines"
        parts.append(f"{machines:.4g} {noun} at {name}")
    if len(parts) > _MOST_SPELLED:
        parts[_MOST_SPELLED - 1 :] = [f"and {len(parts) - _MOST_SPELLED + 1:,} more"]
    basis = {"average": "averages over the period", "last": "last values"}[rates["basis"]]
    return f"the schedules' {basis}: {', '.join(parts)}"
