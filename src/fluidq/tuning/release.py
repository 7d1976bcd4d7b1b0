"""The cap on the jobs on the floor that suits a rule best."""

import math
from dataclasses import replace

import numpy as np

from fluidq.dispatch.baselines.named import Baseline
from fluidq.network.limits import buffer_sizes, least_wip, loses_arrivals
from fluidq.simulation.disciplines import Discipline
from fluidq.tuning.outcome import Outcome
from fluidq.tuning.study import SCREENING, Study

# So many caps are tried, evenly on a log scale, and as many again around the best of them.
_CAPS_A_ROUND = 8
_ROUNDS = 2
# A cap above this multiple of the usual jobs on the floor holds back next to none.
_HIGHEST_CAP = 3


def capped(discipline: Discipline, cap: int | None) -> Discipline:
    if cap is None:
        return discipline
    rule = replace(discipline.rule, wip_cap=cap)
    return discipline._replace(name=f"{discipline.name} with a cap", rule=rule)


def best_plain_rule(study: Study) -> Discipline:
    """The best baseline, in the form that a policy can store."""
    best = next(iter(study.ranked([*filter(study.allows, study.baselines)], SCREENING)))
    return best._replace(rule=Baseline.of(study.network, best.name))


def best_cap(study: Study, discipline: Discipline) -> int | None:
    """None, unless the rule is clearly better with a cap than without."""
    (uncapped,) = study.run([discipline], SCREENING)
    low, high = _range_of_caps(study, uncapped.wip.mean)
    for _ in range(_ROUNDS):
        caps = np.unique(np.geomspace(low, high, _CAPS_A_ROUND).round()).astype(int).tolist()
        rules = [capped(discipline, cap) for cap in caps]
        best, result = next(iter(study.ranked(rules, SCREENING).items()))
        k = rules.index(best)
        low, high = caps[max(k - 1, 0)], caps[min(k + 1, len(caps) - 1)]
    outcome = Outcome.of([result, uncapped])
    is_worthwhile = outcome.is_worth_more_than(outcome.results[1], is_plainer=False)
    return best.rule.wip_cap if is_worthwhile and outcome.subject.value is not None else None


def _range_of_caps(study: Study, usual_wip: float) -> tuple[int, int]:
    """`usual_wip` is NaN after a deadlock, which a cap below the room on the floor may prevent."""
    network = study.network
    sheds_jobs = network.floor.has("patience") or loses_arrivals(network).any()
    low = 1 if sheds_jobs or study.transient else max(math.ceil(least_wip(network)), 1)
    if math.isnan(usual_wip):
        places = buffer_sizes(network) + network.most_machines
        usual_wip = max(places[places < np.inf].sum(), low)
    high = min(math.ceil(_HIGHEST_CAP * usual_wip), network.floor.wip_cap or math.inf)
    return low, int(max(high, low))
