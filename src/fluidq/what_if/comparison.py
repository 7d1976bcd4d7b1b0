"""`compare`: changed models beside the present one, on the same random jobs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.writing import FilePath
from fluidq.network import Network
from fluidq.network.durations import seconds_in
from fluidq.network.schedule import whole_periods
from fluidq.network.stability import is_overloaded
from fluidq.objective import machine_cost
from fluidq.simulation.api import simulate_all
from fluidq.simulation.disciplines import Dispatching, discipline_of
from fluidq.simulation.estimate import Estimate
from fluidq.simulation.experiment import Experiment, experiment_of
from fluidq.simulation.results import Simulation, columns
from fluidq.support.arguments import Progress
from fluidq.support.arrays import Floats
from fluidq.support.messages import located, quote
from fluidq.tuning.figures import Result
from fluidq.tuning.outcome import Outcome, Saving, Standing
from fluidq.tuning.wording import service_goal
from fluidq.what_if.changes import changed

# The figures of a whole network that are given beside the costs
_JOB_FIGURES = "jobs", "wip", "time_in_system", "release_wait", "throughput"
_SERVICE_FIGURES = "on_time", "tardiness", "abandoned", "lost"


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """One model's runs, beside those of the `first` model. It has no figures if it is unstable.

    Attributes:
        simulation: All its figures. Its `cost` includes the `machine_cost`.
    """

    name: str
    simulation: Simulation
    first: Simulation
    machine_cost: float

    def __repr__(self) -> str:
        return f"<Scenario {quote(self.name)}: cost {self.cost}, difference {self.difference}>"

    @property
    def cost(self) -> Estimate:
        """The stated costs and that of the machines, for a unit of time."""
        return self.figure("cost")

    @property
    def difference(self) -> Estimate:
        """The objective less the first model's, paired run by run."""
        return self.change_in(self.simulation.objective)

    @property
    def standing(self) -> Standing:
        """Against the first model: by stability, then service levels, and then the objective."""
        return self._outcome.standing_against(self._first_result)

    @property
    def saving(self) -> Saving | None:
        """As a share of the first model's objective."""
        return self._outcome.saving_over(self._first_result)

    @property
    def service_goal(self) -> str:
        """What the `standing` counts before the objective, in words."""
        return service_goal(self._outcome)

    @property
    def has_figures(self) -> bool:
        return self._outcome.subject.value is not None

    def figure(self, name: str, job_class: str | None = None) -> Estimate:
        """An estimate of the simulation by its name, for the network or for one class."""
        return Estimate(_samples(self.simulation, self.has_figures, name, job_class))

    def change_in(self, name: str, job_class: str | None = None) -> Estimate:
        """That figure less the first model's, paired run by run."""
        first_has_figures = self._first_result.value is not None
        before = _samples(self.first, first_has_figures, name, job_class)
        return Estimate(self.figure(name, job_class).samples - before)

    def to_dict(self) -> dict[str, Any]:
        record: dict[str, Any] = {"name": self.name, "unstable": self.simulation.unstable}
        record |= columns({"cost": self.cost, "difference": self.difference})
        record["machine_cost"], record["deadlock"] = self.machine_cost, self.simulation.deadlock
        for name in _JOB_FIGURES + _SERVICE_FIGURES:
            record |= self.figure(name).fields(name)
            record |= self.change_in(name).fields(f"{name}_difference")
        record["service_levels"] = {
            name: self.figure("service_level", name).fields("share")
            | self.change_in("service_level", name).fields("difference")
            for name in self.simulation.network.service_levels
        }
        return record

    @cached_property
    def _outcome(self) -> Outcome:
        return Outcome.of([self.simulation, self.first])

    @property
    def _first_result(self) -> Result:
        return self._outcome.results[1]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The first of the `scenarios` is the model that the others are set beside."""

    scenarios: list[Scenario]

    def to_dict(self) -> dict[str, Any]:
        """The fields of `compare --json`."""
        first = self.scenarios[0].simulation
        settings = "policy", "objective", "horizon", "warmup", "replications", "seed"
        return {
            "scenarios": [scenario.to_dict() for scenario in self.scenarios],
            "time_unit": first.network.time_unit,
            **{name: getattr(first, name) for name in settings},
        }

    def report(self, path: FilePath) -> None:
        """Write the answer as one HTML page."""
        from fluidq.what_if.answer import write_page
        from fluidq.what_if.comparison_words import answer_of

        write_page(answer_of(self), path)


def compare(
    network: Network,
    *others: Network | Sequence[Network],
    set: str | Sequence[str] = (),
    policy: Dispatching | str | Sequence[str] = "FCFS",
    preemptive: bool | None = None,
    objective: str = "cost",
    horizon: float | None = None,
    warmup: float | None = None,
    replications: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Simulate a network and changed ones on common random numbers.

    A class or a server keeps its random numbers by its name, wherever it stands in a model. The
    arguments that are not described here are those of `simulate`.

    Args:
        others: Changed networks, or lists of them.
        set: Changes to `network`, such as "lathe.machines=2" or "*.arrival_rate*=1.1". Each is a
            scenario of its own. Within one, commas part several assignments.
        policy: The rule of every scenario.
    """
    changes = [set] if isinstance(set, str) else set
    networks = [*_flattened([network, *others])]
    networks += [changed(networks[0], change) for change in changes]
    if len(networks) < 2:
        raise InputError(
            "there is nothing to compare. Give a second network, or a change such as "
            f'--set "{networks[0].servers[0]}.machines+=1".'
        )
    _require_one_time_unit(networks)
    disciplines, experiments = [], []
    for model in networks:
        with located(quote(model.name)):
            disciplines.append(discipline_of(model, policy))
            preempts = disciplines[0].preemptive if preemptive is None else preemptive
            experiment = experiment_of(model, preempts, None, horizon, warmup, objective)
        experiments.append(replace(experiment, named_streams=True))
    if replications is None:
        replications = min(experiment.replications for experiment in experiments)

    def run(k: int, experiment: Experiment) -> Simulation:
        report = None if progress is None else partial(_report_part, progress, k, len(networks))
        return simulate_all(experiment, [disciplines[k]], replications, seed, jobs, report)[0]

    for k, experiment in enumerate(experiments):
        if experiment.horizon == math.inf:  # only a run tells when its last job leaves
            experiments[k] = replace(experiment, horizon=run(k, experiment).horizon)
    experiments = _over_one_span(experiments, horizon, warmup)
    scenarios: list[Scenario] = []
    for k, name in enumerate(_distinct_names(networks)):
        simulation = run(k, experiments[k])
        machines = machine_cost(networks[k], experiments[k].mean_machines)
        simulation = replace(simulation, cost=Estimate(simulation.cost.samples + machines))
        first = scenarios[0].simulation if scenarios else simulation
        scenarios.append(Scenario(name, simulation, first, machines))
    return Comparison(scenarios)


def _samples(simulation: Simulation, is_known: bool, name: str, job_class: str | None) -> Floats:
    classes = simulation.network.classes
    if not is_known or (job_class is not None and job_class not in classes):
        return np.full(simulation.replications, np.nan)
    samples = getattr(simulation, name).samples
    return samples if job_class is None else samples[:, classes.index(job_class)]


def _flattened(items: Sequence[object]) -> Iterator[Network]:
    for item in items:
        if isinstance(item, list | tuple):
            yield from _flattened(item)
        elif isinstance(item, Network):
            yield item
        else:
            raise InputError(
                f"a {type(item).__name__} is not a Network. Read a file with load_network, or "
                'give a change as in set="lathe.machines=2".'
            )


def _require_one_time_unit(networks: list[Network]) -> None:
    units = {seconds_in(n.time_unit) or n.time_unit: n.time_unit for n in networks if n.time_unit}
    if len(units) > 1:
        one, other, *_ = units.values()
        raise InputError(
            f"the networks count time in {quote(one)} and in {quote(other)}, so their costs and "
            "times do not compare. Write them in one unit."
        )


def _over_one_span(
    experiments: list[Experiment], horizon: float | None, warmup: float | None
) -> list[Experiment]:
    """Runs are paired only over the same time, which must be long enough for every model."""
    stable = [e for e in experiments if not is_overloaded(e.network)] or experiments
    start, end = max(e.warmup for e in stable), max(e.horizon for e in stable)
    period = max(e.period or 0 for e in experiments)
    if period and start > 0 and horizon is None and warmup is None:
        start = whole_periods(start, period)
        end = max(whole_periods(end, period), start + period)
    return [replace(experiment, warmup=start, horizon=end) for experiment in experiments]


def _distinct_names(networks: list[Network]) -> list[str]:
    names: list[str] = []
    for k, network in enumerate(networks):
        names.append(f"{network.name} ({k + 1})" if network.name in names else network.name)
    return names


def _report_part(
    progress: Progress, k: int, count: int, stage: str, done: float, total: float | None
) -> None:
    """The progress of scenario k, as a part of all."""
    assert total is not None
    progress(stage, k * total + done, count * total)
