"""Logs whose truth is known, made without the simulator."""

import random
from datetime import datetime, timedelta

import numpy as np

MONDAY = datetime(2026, 3, 2)
CALLS_PER_HOUR = {8: 30, 9: 55, 10: 75, 11: 70, 12: 50, 13: 45}
SHIFTS = {
    "Ann": (8, 12),
    "Bo": (8, 12),
    "Cy": (8, 12),
    "Di": (9, 14),
    "Ed": (9, 14),
    "Flo": (10, 14),
}
TALK_SECONDS = 300
PATIENCE_SECONDS = 200


def call_log(days, seed=0):
    """Open from 08:00 to 14:00, to 10:00 on Saturday, and not on Sunday."""
    draw, rows = random.Random(seed), []
    for day in range(days):
        closing = (14, 14, 14, 14, 14, 10, 0)[day % 7]
        free = {agent: 3600 * start for agent, (start, _) in SHIFTS.items()}
        for hour in range(8, closing):
            time = 3600 * hour
            while (time := time + draw.expovariate(CALLS_PER_HOUR[hour] / 3600)) < 3600 * (
                hour + 1
            ):
                offers = [
                    (max(time, since), since, agent)
                    for agent, since in free.items()
                    if max(time, since) < 3600 * min(SHIFTS[agent][1], closing)
                ]
                start, _, agent = min(offers, default=(np.inf, 0, ""))
                patience = draw.expovariate(1 / PATIENCE_SECONDS)
                talk = draw.gammavariate(2, TALK_SECONDS / 2)
                is_answered = start - time < patience
                if is_answered:
                    free[agent] = start + talk
                rows.append(
                    {
                        "Call ID": len(rows) + 1,
                        "Queue": draw.choice(["Sales", "Support"]),
                        "Call start": str(MONDAY + timedelta(days=day, seconds=int(time))),
                        "Wait time (s)": round(min(start - time, patience)),
                        "Handle time (s)": round(talk) if is_answered else "",
                        "Agent": agent if is_answered else "",
                        "Outcome": "Answered" if is_answered else "Abandoned",
                    }
                )
    return rows


def ward_log(rate, mean_stays, start, end, seed=0):
    """Steps in turn with no queue, as exported: only those that began and ended in the span."""
    draw = np.random.default_rng(seed)
    first = start - 20 * sum(mean_stays)
    arrivals = draw.uniform(first, end, round(rate * (end - first)))
    stays = draw.exponential(mean_stays, (len(arrivals), len(mean_stays)))
    times = np.cumsum(np.c_[arrivals, stays], axis=1).tolist()
    return [
        {"job": job, "class": f"step {k}", "started": moments[k], "ended": moments[k + 1]}
        for job, moments in enumerate(times)
        for k in range(len(mean_stays))
        if start <= moments[k] and moments[k + 1] <= end
    ]


def as_csv(rows):
    lines = [rows[0].keys(), *(row.values() for row in rows)]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)
