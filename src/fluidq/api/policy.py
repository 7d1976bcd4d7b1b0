"""A policy with the methods that show it, export it and save it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, ParamSpec, Self

from numpy.typing import ArrayLike

from fluidq.formats.writing import FilePath
from fluidq.policy import BasePolicy
from fluidq.policy.file import read_policy, save_policy
from fluidq.support.arguments import Progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Arguments = ParamSpec("Arguments")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Policy(BasePolicy):
    """A feedback rule for a network. Get one from `recommend`, `learn`, `tune` or `load_policy`.

    Its attributes and decisions are those of `BasePolicy`.
    """

    @classmethod
    def of(cls, base: BasePolicy) -> Self:
        """The same policy, with whatever it has cached."""
        policy = cls.__new__(cls)
        vars(policy).update(vars(base))
        return policy

    def rules(self) -> str:
        """The trees as text, with the names of classes and servers."""
        from fluidq.report.rules import rules_text

        return rules_text(self)

    def plot(
        self,
        classes: Sequence[str] | None = None,
        *,
        state: ArrayLike | None = None,
        server: str | None = None,
        limits: ArrayLike | None = None,
        axes: "Axes | None" = None,
    ) -> "Axes":
        """Draw a slice of the switching regions. What is left open is chosen to show the most.

        Args:
            classes: The names of the two classes along the axes.
            state: The jobs in the other classes, as a whole state.
            server: Whose decisions to show. By default, those of the two classes' servers.
            limits: The far ends of the two axes, in jobs.
        """
        from fluidq.report.slice_plots import plot_slice
        from fluidq.report.views import chosen_slice

        return plot_slice(self, chosen_slice(self, classes, state, server, limits), axes)

    def plot_tree(
        self, server: str | None = None, number: int = 0, *, axes: "Axes | None" = None
    ) -> "Axes":
        """Draw a server's tree. If it has several, `number` counts them as `rules` lists them."""
        from fluidq.report.tree_plots import plot_tree

        return plot_tree(self, server, number, axes)

    def report(
        self,
        path: FilePath,
        *,
        state: ArrayLike | None = None,
        starts: int = 100,
        seed: int = 0,
        jobs: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        """Write one offline HTML page: what to do, a card for each server, and the evidence.

        Args:
            state: Where the plan starts. By default, the initial jobs, or else 10 in each class.
            starts: How many states `evaluate` runs the policy and the baselines from. 0 skips
                that, and any test on random jobs that `tuning` lacks.
        """
        from fluidq.report.page import write_report

        write_report(self, path, state, starts, seed, jobs, progress)

    def export(self, path: FilePath, format: str | None = None) -> None:
        """Write "text", "dot" or a "python" module. By default, the path's ending chooses."""
        from fluidq.report.exports import export

        export(self, path, format)

    def save(self, path: FilePath) -> None:
        """Write the policy as JSON, whole or not at all."""
        save_policy(self, path)


def load_policy(path: FilePath) -> Policy:
    """Read a policy file. Nothing in it is ever run as code."""
    return Policy.of(read_policy(path))


def returning_policy(
    function: Callable[Arguments, BasePolicy], module: str
) -> Callable[Arguments, Policy]:
    """The public form of a function that makes a policy. Pickle will look for it in `module`."""

    @wraps(function)
    def public(*arguments: Arguments.args, **options: Arguments.kwargs) -> Policy:
        return Policy.of(function(*arguments, **options))

    public.__module__ = module
    return public
