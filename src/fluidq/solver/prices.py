"""The worth of capacity, from a plan's costate y.

A job of activity a gains y of its class, less y of where it goes next. A server's price π is the
most that one machine gains in a unit of time. The certificate's bound is linear in the machines
with these prices, so they are the rates at which the optimal cost falls.

This is plain NumPy, as a first `solve` must not wait for the compiler.
"""

import numpy as np

from fluidq.network import Network
from fluidq.support.arrays import Floats


def machine_prices(network: Network, robust: bool, costate: Floats) -> Floats:
    """A row of the servers' prices for each row of the costate."""
    routing, gains = network.activity_routing, costate.T[network.activity_class]
    np.subtract.at(gains, routing.source, routing.share[:, None] * costate.T[routing.target])
    prices = np.zeros((len(costate), len(network.servers)))
    for j, members in enumerate(network.server_activities):
        time, deviation = network.service_time[members], network.service_time_deviation[members]
        budget = network.uncertainty_budget[j] if robust else 0.0
        prices[:, j] = _price(gains[members].T, time, deviation * (budget > 0), budget)
    return prices


def _price(gains: Floats, time: Floats, deviation: Floats, budget: float) -> Floats:
    """The least π with gain ≤ π (τ + z τ̃) for some z within the budget, by Newton's method."""
    price = (gains / (time + deviation)).max(axis=1, initial=0.0)
    uncertain = deviation > 0
    gains, time, deviation = gains[:, uncertain], time[uncertain], deviation[uncertain]
    for _ in deviation:  # each step but the last slows one activity fewer
        slowed = (gains > price[:, None] * time) / deviation
        price = np.maximum(price, (slowed * gains).sum(axis=1) / (budget + slowed @ time))
    return price
