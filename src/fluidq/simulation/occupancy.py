"""The distribution of a server's machines in use, such as a ward's beds, in a few figures."""

from typing import NamedTuple

from fluidq.simulation.results import Simulation

HEADINGS = ("5th percentile", "median", "95th percentile", "all in use")


class Occupancy(NamedTuple):
    """Three percentiles of the machines in use, and the share of time for which all are."""

    low: int
    median: int
    high: int
    full: float

    @property
    def cells(self) -> list[str]:
        return [f"{self.low:,}", f"{self.median:,}", f"{self.high:,}", f"{self.full:.1%}"]


def occupancy_of(result: Simulation) -> dict[str, Occupancy]:
    """For each server with several machines. One with a single machine has only its utilisation."""
    summary = {}
    for machines, (name, shares) in zip(
        result.network.most_machines, result.occupancy.items(), strict=True
    ):
        if machines > 1 and shares.sum() > 0:
            percentiles = shares.cumsum().searchsorted([0.05, 0.5, 0.95]).tolist()
            low, median, high = percentiles
            summary[name] = Occupancy(low, median, high, float(shares[machines:].sum()))
    return summary
