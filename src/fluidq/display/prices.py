"""A plan's capacity prices, for the terminal and the page."""

from typing import NamedTuple

import numpy as np

from fluidq.network import Network
from fluidq.support.arrays import Floats

_MOST_SERVERS = 10
# A smaller share of the highest price is rounding.
_ROUNDING = 1e-9


class ServerPrice(NamedTuple):
    """The worth of a machine through the whole plan, and for a unit of time when that is most."""

    server: str
    total: float
    peak: float
    peak_time: float


def dearest_servers(
    network: Network, times: Floats, totals: Floats, over_time: Floats
) -> list[ServerPrice]:
    priced = np.count_nonzero(totals > _ROUNDING * totals.max())
    servers = []
    for j in np.argsort(-totals, kind="stable")[: min(priced, _MOST_SERVERS)]:
        peak = over_time[:, j].max()
        first = np.argmax(over_time[:, j] >= (1 - _ROUNDING) * peak)
        servers.append(ServerPrice(network.servers[j], totals[j], peak, times[first]))
    return servers
