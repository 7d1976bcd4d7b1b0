"""Random numbers that go by name, so that a changed network meets the same jobs and failures.

A stream's first word is a key, made from the name of its class or server, plus a word of the run's
seed. No other class or server has a part in it.
"""

import numpy as np
from numpy.typing import NDArray

from fluidq.network import Network
from fluidq.simulation.state import FloorState
from fluidq.support.arrays import Records


class NamedStreams:
    """The keys of a network's streams, in the shapes of those streams."""

    def __init__(self, network: Network, classes: Records, floor: FloorState | None) -> None:
        self._classes = np.array([_keys(name, (), classes.shape[1]) for name in network.classes])
        self._outages = np.zeros((0 if floor is None else len(floor.streams), 2), np.uint64)
        if floor is None:
            return
        for j in network.floor.servers_with_outages:
            machines = floor.machines[floor.machines["server"] == j]
            first = machines["first_outage"].astype(np.int64)
            for outage in range(machines["stop_outage"][0] - first[0]):
                keys = _keys(network.servers[j], (outage,), 2 * len(machines))
                self._outages[first + outage] = keys.reshape(-1, 2)

    def seeded(
        self, classes: Records, outages: Records, seed: np.random.SeedSequence
    ) -> tuple[Records, Records]:
        """Copies of the streams of the classes and of the outages, ready for a run."""
        word = seed.generate_state(1, np.uint64)
        classes, outages = classes.copy(), outages.copy()
        classes["word"] = self._classes + word
        outages["word"] = self._outages + word
        return classes, outages


def _keys(name: str, purpose: tuple[int, ...], count: int) -> NDArray[np.uint64]:
    """The first keys do not depend on the count, so an added machine leaves the others alone."""
    number = int.from_bytes(name.encode(errors="surrogatepass"))
    sequence = np.random.SeedSequence(number, spawn_key=purpose)
    return sequence.generate_state(count, np.uint64).astype(np.uint64)
