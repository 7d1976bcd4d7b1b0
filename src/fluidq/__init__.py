"""Exact fluid control of multiclass queueing networks, learned as readable rules."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fluidq.api.learn import learn as learn
    from fluidq.api.policy import Policy as Policy
    from fluidq.api.policy import load_policy as load_policy
    from fluidq.api.schedule import OrderSchedule as OrderSchedule
    from fluidq.api.schedule import schedule as schedule
    from fluidq.api.tune import tune as tune
    from fluidq.errors import InputError as InputError
    from fluidq.evaluation.api import evaluate as evaluate
    from fluidq.fitting.api import Fit as Fit
    from fluidq.fitting.api import fit as fit
    from fluidq.formats.networks import load_network as load_network
    from fluidq.formats.networks import save_network as save_network
    from fluidq.formats.states import load_states as load_states
    from fluidq.network import Network as Network
    from fluidq.network import reentrant_network as reentrant_network
    from fluidq.network import six_class_network as six_class_network
    from fluidq.recommendation import recommend as recommend
    from fluidq.simulation.api import simulate as simulate
    from fluidq.simulation.results import Simulation as Simulation
    from fluidq.solver import Plan as Plan
    from fluidq.solver import solve as solve
    from fluidq.solver import solve_many as solve_many
    from fluidq.trees.classifier import OptimalTreeClassifier as OptimalTreeClassifier
    from fluidq.what_if.comparison import compare as compare
    from fluidq.what_if.staffing import staff as staff

__version__ = "0.1.0"

# Names load on first use, so that a command pays only for the libraries that it needs.
_HOMES = {
    "Fit": "fitting.api",
    "fit": "fitting.api",
    "InputError": "errors",
    "Network": "network",
    "OptimalTreeClassifier": "trees.classifier",
    "OrderSchedule": "api.schedule",
    "schedule": "api.schedule",
    "Plan": "solver",
    "Simulation": "simulation.results",
    "simulate": "simulation.api",
    "compare": "what_if.comparison",
    "staff": "what_if.staffing",
    "tune": "api.tune",
    "recommend": "recommendation",
    "solve": "solver",
    "evaluate": "evaluation.api",
    "learn": "api.learn",
    "Policy": "api.policy",
    "load_policy": "api.policy",
    "solve_many": "solver",
    "load_network": "formats.networks",
    "load_states": "formats.states",
    "reentrant_network": "network",
    "save_network": "formats.networks",
    "six_class_network": "network",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fluidq' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"fluidq.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
