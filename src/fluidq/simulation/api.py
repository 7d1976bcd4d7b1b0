"""`simulate`: independent replications of one policy, on all cores."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidq.network import Network
from fluidq.network.stability import Stability, is_overloaded, stability_of
from fluidq.simulation.disciplines import Discipline, Dispatching, discipline_of
from fluidq.simulation.estimate import Estimate
from fluidq.simulation.experiment import Experiment, experiment_of
from fluidq.simulation.figures import ratio
from fluidq.simulation.replication import Profile, Replication, Sampling, clearing_time, replicate
from fluidq.simulation.results import ProductResults, Simulation
from fluidq.simulation.template import RunTemplate
from fluidq.simulation.time_scales import runs_once, time_scales
from fluidq.support.arguments import Progress, require_whole
from fluidq.support.threads import Map, thread_pool

_MOST_REPLICATIONS = 100_000
# A stable network grows too while it fills, so growth counts only after so many settling times.
_SETTLING_TIMES = 4


def simulate(
    network: Network,
    policy: Dispatching | str | Sequence[str],
    *,
    preemptive: bool | None = None,
    avoid_setups: bool | None = None,
    objective: str = "cost",
    horizon: float | None = None,
    warmup: float | None = None,
    replications: int | None = None,
    state: ArrayLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Run a policy on whole, random jobs.

    Args:
        network: It may differ in its numbers from the one that the policy was learned on.
        policy: A `Policy`; a baseline's name, such as "FCFS" or "MaxWeight"; or a list of class
            names, from the highest priority down.
        preemptive: Whether a machine may set a job aside, and resume it later. By default it is as
            the policy was tuned, or else it may where a server chooses among classes: not with
            batches, setups, ties or priorities, nor under a rule that ranks single jobs.
        avoid_setups: Whether a shorter setup goes before the rule's own choice. By default a
            `Policy` says so itself, and a baseline or a list does not avoid them.
        objective: "cost" or "tardiness", for the result's `value` and `cost_above`.
        horizon: When each replication ends. By default, after about two million events, or more if
            the network is slow to settle. A schedule that does not repeat runs for twice its
            length, and a network whose arrivals end runs until it is cleared.
        warmup: When measuring begins. By default, after a tenth of the horizon or once the network
            has settled, and in those last two cases at once.
        replications: The number of independent runs: by default 10, or more of a short schedule.
        state: The jobs in each class at time 0. By default, the network's initial jobs.
        seed: Calls with one seed share their random numbers, whatever the policy and `jobs`.
        jobs: The number of threads; by default one a core.
        progress: Called as `progress(stage, done, total)`.
    """
    discipline = discipline_of(network, policy).avoiding_setups(avoid_setups)
    if preemptive is None:
        preemptive = discipline.preemptive
    experiment = experiment_of(network, preemptive, state, horizon, warmup, objective)
    return simulate_all(experiment, [discipline], replications, seed, jobs, progress)[0]


def simulate_all(
    experiment: Experiment,
    disciplines: Sequence[Discipline],
    replications: int | None,
    seed: int,
    jobs: int | None = None,
    progress: Progress | None = None,
    purpose: tuple[int, ...] = (),
) -> list[Simulation]:
    """Run each discipline on the same jobs. Replication r has the spawn key `(*purpose, r)`."""
    replications = experiment.replications if replications is None else replications
    require_whole("replications", replications, 1, _MOST_REPLICATIONS)
    require_whole("seed", seed, 0)
    seeds = np.random.SeedSequence(seed, spawn_key=purpose).spawn(replications)
    results: list[Simulation] = []
    with thread_pool(jobs) as pool_map:
        if cleared := experiment.horizon == np.inf:
            experiment = _until_all_cleared(experiment, disciplines, seeds, pool_map)
        sampling = Sampling.of(experiment)
        for discipline in disciplines:
            template = RunTemplate(experiment.under(discipline.rule), discipline.rule.table)
            runs, total = [], None
            for run, profile in pool_map(partial(replicate, template, sampling), seeds):
                runs.append(run)
                total = profile if total is None else profile.plus(total)
                if progress is not None:
                    done = len(results) * replications + len(runs)
                    progress("Simulating", done, len(disciplines) * replications)
            assert total is not None
            result = _summary(template, discipline, runs, total)
            results.append(Simulation(**result, seed=seed, cleared=cleared, times=sampling.times))
    return results


def _until_all_cleared(
    experiment: Experiment,
    disciplines: Sequence[Discipline],
    seeds: Sequence[np.random.SeedSequence],
    pool_map: Map,
) -> Experiment:
    """Averages compare only over one span of time, so a first pass finds when the last run ends."""
    end = 0.0
    for discipline in disciplines:
        template = RunTemplate(experiment.under(discipline.rule), discipline.rule.table)
        end = max(end, *pool_map(partial(clearing_time, template), seeds))
    if end <= experiment.warmup:
        end = experiment.warmup + experiment.network.service_time.min()
    return replace(experiment, horizon=end)


def _summary(
    template: RunTemplate, discipline: Discipline, runs: list[Replication], total: Profile
) -> dict[str, Any]:
    """The fields of a `Simulation` that follow from the replications of one rule."""
    experiment, network = template.experiment, template.experiment.network
    deadlocks = {k: run.deadlock for k, run in enumerate(runs) if run.deadlock is not None}
    # If one run filled up or locked, the others alone would flatter the rule.
    cut_short = any(run.cut_short for run in runs) or bool(deadlocks)
    figures = _estimates([run.figures for run in runs], cut_short)
    of_products = _estimates([run.product_figures for run in runs], cut_short)
    products = {
        product.name: ProductResults(
            **{name: Estimate(figure.samples[:, p]) for name, figure in of_products.items()}
        )
        for p, product in enumerate(template.products)
    }
    settling = time_scales(network, experiment.state).settling
    has_long_run = network.arrival_rate.any() and not runs_once(network)
    most_grew = 2 * sum(run.growing for run in runs) > len(runs)
    is_growing = most_grew and experiment.horizon > _SETTLING_TIMES * settling
    is_growing |= bool(network.floor.wip_cap) and stability_of(network) is Stability.CAP_TOO_LOW
    arrivals, in_time = total.service_levels
    occupancy = (shares / len(runs) for shares in total.occupancy)
    return {
        "network": network,
        "policy": discipline.name,
        "preemptive": template.preempts,
        "objective": experiment.objective.name,
        "warmup": experiment.warmup,
        "horizon": experiment.horizon,
        "state": experiment.state,
        "unstable": bool(is_growing or cut_short or is_overloaded(network)),
        "deadlocks": deadlocks,
        "settled": bool(experiment.warmup >= settling) if has_long_run else None,
        "events": sum(run.events for run in runs),
        "products": products,
        "occupancy": dict(zip(network.servers, occupancy, strict=True)),
        "queues_over_time": total.queues / len(runs),
        "service_level_times": np.linspace(0, experiment.cycle, experiment.intervals + 1)[:-1],
        "service_level_over_time": ratio(in_time, arrivals).T,
        "experiment": experiment,
        "table": discipline.rule.table,
        **figures,
    }


def _estimates(runs: list[dict[str, Any]], unknown: bool) -> dict[str, Estimate]:
    samples = {name: np.array([run[name] for run in runs], np.float64) for name in runs[0]}
    if unknown:
        samples = {name: np.full_like(rows, np.nan) for name, rows in samples.items()}
    return {name: Estimate(rows) for name, rows in samples.items()}
