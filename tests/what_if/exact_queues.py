"""Exact service levels of one queue with exponential times, where a service takes 1 on average."""

import numpy as np
from scipy.linalg import expm
from scipy.stats import poisson

import fluidq

# Longer queues are too rare to count in the cases that use this.
MOST_WAITING = 400


def call_centre(load, within, share, patience=None, period=None, **server):
    call = {"name": "call", "server": "agents", "service_time": 1, "arrival_rate": load}
    call |= {"patience": patience, "service_level": {"within": within, "share": share}}
    servers = [{"name": "agents", **server}]
    return fluidq.Network.from_dict({"period": period, "servers": servers, "classes": [call]})


def erlang_c(agents, load, within):
    if agents <= load:
        return 0.0
    blocked = poisson.pmf(agents, load) / poisson.cdf(agents, load)
    delayed = blocked / (1 - load / agents * (1 - blocked))
    return 1 - delayed * np.exp(-(agents - load) * within)


def erlang_a(agents, load, within, patience):
    """An arrival moves up the queue as those ahead start or give up, unless it gives up first."""
    jobs = np.arange(1, agents + MOST_WAITING)
    leaving = np.minimum(jobs, agents) + (jobs - agents).clip(min=0) / patience
    logs = np.r_[0, np.log(load / leaving).cumsum()]
    seen = np.exp(logs - logs.max())
    # State 0 is service, and state k is place k in the queue.
    moving_up = agents + np.arange(MOST_WAITING) / patience
    rates = np.diag(moving_up, -1) - np.diag(np.r_[0, moving_up + 1 / patience])
    in_time = expm(rates * within)[1:, 0]
    return (seen[:agents].sum() + seen[agents:] @ in_time) / seen.sum()


def steady_level(agents, load, within, patience):
    if patience is None:
        return erlang_c(agents, load, within)
    return erlang_a(agents, load, within, patience)


def fewest_agents(load, within, share, patience):
    agents = max(int(share * load), 1)  # fewer could not even serve that share
    while steady_level(agents, load, within, patience) < share:
        agents += 1
    return agents


def shift_levels(agents, loads, length, within, most_jobs=120):
    """Each shift's level, in a day that repeats. A job is handed over when its agent leaves.

    The forward equations give what an arrival finds. Those ahead of it then leave in a Poisson
    stream, at the rate of its own shift and then of the next.
    """
    jobs, steps = np.arange(most_jobs + 1), round(8 * length / within)
    half_steps = []
    for count, load in zip(agents, loads, strict=True):
        rates = np.diag(np.full(most_jobs, 1.0 * load), 1) + np.diag(
            np.minimum(jobs, count)[1:], -1
        )
        half_steps.append(expm((rates - np.diag(rates.sum(axis=1))) * length / steps / 2))
    seen = np.eye(most_jobs + 1)[0]
    for half_step in 3 * half_steps:
        seen = seen @ np.linalg.matrix_power(half_step, 2 * steps)
    levels = []
    for count, following, half_step in zip(agents, np.roll(agents, -1), half_steps, strict=True):
        late, usual = 0.0, poisson.cdf(jobs - count, count * within)
        for step in range(steps):
            seen = seen @ half_step
            left = length * (1 - (step + 0.5) / steps)
            if left >= within:
                late += seen @ usual
            else:
                ahead = np.convolve(seen[::-1], poisson.pmf(jobs, count * left))[most_jobs::-1]
                still_waits = poisson.cdf(jobs - following, following * (within - left))
                late += ahead[count:] @ still_waits[count:]
            seen = seen @ half_step
        levels.append(1 - late / steps)
    return np.array(levels)
