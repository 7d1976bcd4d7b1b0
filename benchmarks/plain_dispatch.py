"""The usual rules for an order book, in a list scheduler that shares no code with fluidq's.

A rule sees whole orders: an order's work is that of all its jobs that has yet to start.
"""

import heapq
import math
from collections import defaultdict
from typing import NamedTuple

# For each step, its time on each machine that can do it
Route = list[dict[str, float]]


class Order(NamedTuple):
    route: Route
    quantity: int
    due: float
    weight: float


class Waiting(NamedTuple):
    """What a rule knows of a job: its step's time, and its own and its order's work from there."""

    order: Order
    time: float
    job_work: float
    order_work: float
    now: float


def earliest_due_date(job: Waiting) -> float:
    return job.order.due


def critical_ratio(job: Waiting) -> float:
    return (job.order.due - job.now) / job.order_work


def apparent_tardiness_cost(look_ahead: float, by_order: bool):
    """Vepsalainen and Morton's rule, with the step's own time or with all of its order's work."""

    def key(job: Waiting) -> float:
        slack = max(job.order.due - job.now - job.job_work, 0)
        work = job.order_work if by_order else job.time
        return math.log(work / job.order.weight) + slack / look_ahead

    return key


def due_date_rules(mean_time: float) -> dict:
    rules = {"EDD": earliest_due_date, "CR": critical_ratio}
    for k in 3, 10, 30, 100, 300:
        rules[f"ATC, k = {k}"] = apparent_tardiness_cost(k * mean_time, by_order=False)
        rules[f"ATC by order, k = {k}"] = apparent_tardiness_cost(k * mean_time, by_order=True)
    return rules


def weighted_tardiness(orders: list[Order], key) -> float:
    """A free machine takes the waiting job with the least key."""
    least = [[min(times.values()) for times in order.route] for order in orders]
    work = [order.quantity * sum(times) for order, times in zip(orders, least, strict=True)]
    waiting = {(k, 0): order.quantity for k, order in enumerate(orders)}
    free = {machine for order in orders for times in order.route for machine in times}
    now, ends, finish = 0.0, [], defaultdict(float)
    while waiting or ends:
        for machine in sorted(free):
            keys = {}
            for k, step in waiting:
                if time := orders[k].route[step].get(machine):
                    keys[k, step] = key(
                        Waiting(orders[k], time, sum(least[k][step:]), work[k], now)
                    )
            if keys:
                k, step = min(keys, key=lambda job: (keys[job], -job[1]))
                waiting[k, step] -= 1
                if not waiting[k, step]:
                    del waiting[k, step]
                work[k] -= least[k][step]
                free.remove(machine)
                heapq.heappush(ends, (now + orders[k].route[step][machine], machine, k, step))
        now = ends[0][0]
        while ends and ends[0][0] == now:
            _, machine, k, step = heapq.heappop(ends)
            free.add(machine)
            finish[k] = now
            if step + 1 < len(orders[k].route):
                waiting[k, step + 1] = waiting.get((k, step + 1), 0) + 1
    return sum(order.weight * max(finish[k] - order.due, 0) for k, order in enumerate(orders))
