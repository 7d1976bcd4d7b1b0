"""OCT-H as a scikit-learn classifier."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_matrix
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_array, check_random_state
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from fluidq.display.branches import Branch
from fluidq.errors import InputError
from fluidq.support.arguments import is_number, optional_limit, require_whole
from fluidq.support.arrays import Floats, Ints
from fluidq.support.deadline import Deadline
from fluidq.support.messages import counted, printable
from fluidq.support.threads import cores
from fluidq.trees import rules
from fluidq.trees.problem import Problem, TreeSettings
from fluidq.trees.tree import MAX_DEPTH, Tree

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class OptimalTreeClassifier(ClassifierMixin, BaseEstimator):
    """A decision tree of hyperplane splits, optimised as a whole by local search (OCT-H).

    It minimises the weight of the misclassified samples plus a price for each feature in each
    split. Features need no scaling.

    Parameters
    ----------
    max_depth : int or None, default=5
        The limit on depth. Validation may choose a limit of 3, 5 or 10 below it. None means 10.
    sparsity : float or None, default=None
        The largest share of the features that one split may use.
    random_state : int, RandomState or None, default=0
        One seed gives one tree at any `n_jobs`, unless `time_limit` cuts the search short.
    min_samples_leaf : int, default=1
        The fewest training samples in a leaf.
    axis_parallel : bool, default=False
        Whether each split tests one feature, as in CART.
    complexity : float or None, default=None
        The price of each feature in each split, as a share of the error of always predicting the
        commonest class. If None, validation chooses it.
    fit_intercept : bool, default=True
        If false, every plane passes through the origin.
    n_restarts : int, default=4
        The number of independent searches.
    time_limit : float or None, default=None
        Seconds after which `fit` keeps the best tree so far. Compiling is not counted.
    n_jobs : int or None, default=None
        The number of threads. None means one, and -1 one for each core.
    class_weight : dict, "balanced" or None, default=None
        A weight for each class, which multiplies `sample_weight`. "balanced" makes it inversely
        proportional to the class's number of samples.
    min_weight_fraction_leaf : float, default=0.0
        The least share of the total weight in a leaf.

    Attributes
    ----------
    tree_ : fluidq.trees.Tree
        The fitted tree. Its labels index `classes_`.
    classes_ : ndarray of shape (n_classes,)
    feature_importances_ : ndarray of shape (n_features,)
        Each split's fall in Gini impurity, shared among its features by their weight times their
        spread at that split. They sum to 1, unless the tree is one leaf.
    max_depth_ : int
        The limit on depth that validation chose.
    complexity_ : float
        The complexity price that was used.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Set only if `X` names its columns.
    """

    def __init__(
        self,
        max_depth: int | None = 5,
        sparsity: float | None = None,
        random_state: int | np.random.RandomState | None = 0,
        *,
        min_samples_leaf: int = 1,
        axis_parallel: bool = False,
        complexity: float | None = None,
        fit_intercept: bool = True,
        n_restarts: int = 4,
        time_limit: float | None = None,
        n_jobs: int | None = None,
        class_weight: dict[Any, float] | str | None = None,
        min_weight_fraction_leaf: float = 0.0,
    ) -> None:
        self.max_depth = max_depth
        self.sparsity = sparsity
        self.random_state = random_state
        self.min_samples_leaf = min_samples_leaf
        self.axis_parallel = axis_parallel
        self.complexity = complexity
        self.fit_intercept = fit_intercept
        self.n_restarts = n_restarts
        self.time_limit = time_limit
        self.n_jobs = n_jobs
        self.class_weight = class_weight
        self.min_weight_fraction_leaf = min_weight_fraction_leaf

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older pickles lack these. Without the training data, only unrounded rules are safe.
        defaults = {"class_weight": None, "min_weight_fraction_leaf": 0.0}
        if "tree_" in state:
            defaults["_rounded_tree"] = state["tree_"]
        super().__setstate__(defaults | state)

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the tree. A sample of weight 2 counts as two, and one of weight 0 is left out."""
        from fluidq.trees.restarts import search_trees  # loads Numba

        limit = optional_limit("time_limit", self.time_limit, allow_zero=True)
        deadline = Deadline(limit)
        settings, jobs = self._settings(), self._threads()
        samples, target = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(target)
        classes, label = np.unique(target, return_inverse=True)
        weight = _weights(sample_weight, len(samples)) * self._class_weights(target)
        if not weight.any():
            raise InputError("class_weight leaves every sample a weight of zero; raise one")
        # Each point's weight in each class, of which a repeated point may have several
        mass = np.zeros((len(samples), len(classes)))
        mass[np.arange(len(samples)), label] = weight
        points, mass = samples[mass.any(axis=1)], mass[mass.any(axis=1)]
        if settings.min_leaf == 1:
            points, mass = _merge_repeats(points, mass)

        seed = check_random_state(self.random_state).randint(2**31 - 1)
        loss = mass.sum(axis=1, keepdims=True) - mass
        least = self.min_weight_fraction_leaf * mass.sum()
        leaf_weight = mass.sum(axis=1) / least if least else None
        rng = np.random.default_rng(seed)
        problem = Problem.of(points, loss, None, settings, rng, weight=leaf_weight)
        # Summarising the tree will take about as long as preparing the data has.
        preparing = 0.0 if limit is None else limit - deadline.remaining
        seconds = max(0.0, deadline.remaining - preparing)
        found = search_trees(problem, None, seed, seconds, jobs, map=None)

        members = dict(found.tree.walk(points))
        totals = np.array([mass[members[node]].sum(axis=0) for node in sorted(members)])
        self._shares = totals / totals.sum(axis=1, keepdims=True)
        # Rounding may break a tie either way, and `predict` must agree with `predict_proba`.
        winner = np.where(found.tree.left < 0, self._shares.argmax(axis=1), -1)
        self.classes_, self.tree_ = classes, replace(found.tree, label=winner)
        self.max_depth_, self.complexity_ = found.depth, found.complexity
        self.feature_importances_ = _importances(self.tree_, points, members, totals)
        self._rounded_tree = rules.rounded(self.tree_, samples, settings.intercept)
        return self

    def apply(self, X: ArrayLike) -> Ints:
        """The leaf of `tree_` that each sample reaches."""
        check_is_fitted(self, "tree_")
        return self.tree_.apply(validate_data(self, X, dtype=np.float64, reset=False))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """The class of each sample."""
        leaves = self.apply(X)
        return self.classes_[self.tree_.label[leaves]]

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Each class's share of the training weight in each sample's leaf."""
        leaves = self.apply(X)
        return self._shares[leaves]

    def decision_path(self, X: ArrayLike) -> csr_matrix:
        """A sparse matrix of samples by nodes, with a 1 where the sample passes through."""
        leaves = self.apply(X)
        tree, paths = self.tree_, np.eye(len(self.tree_.left), dtype=bool)
        for node in np.flatnonzero(tree.left >= 0):
            paths[[tree.left[node], tree.right[node]]] |= paths[node]
        return csr_matrix(paths, dtype=np.int64)[leaves]

    def get_depth(self) -> int:
        """The most splits on a path from the root to a leaf."""
        check_is_fitted(self, "tree_")
        return self.tree_.depth

    def get_n_leaves(self) -> int:
        """The number of leaves."""
        check_is_fitted(self, "tree_")
        return self.tree_.leaves

    def rules(self, feature_names: Sequence[str] | None = None) -> str:
        """The tree as nested if and else, which classify the training data as `predict` does."""
        features, labels = self._names(feature_names)
        return "\n".join(rules.rule_lines(self._rounded_tree, features, labels))

    def plot(
        self, feature_names: Sequence[str] | None = None, *, axes: "Axes | None" = None
    ) -> "Axes":
        """Draw the tree of `rules`, with each leaf's share of its own class."""
        from fluidq.display.trees import draw_tree

        features, labels = self._names(feature_names)
        tree = self._rounded_tree

        def branch(node: int) -> Branch:
            label = int(tree.label[node])
            if label >= 0:
                return Branch(f"{labels[label]} ({self._shares[node, label]:.0%})", label)
            answers = branch(tree.left[node]), branch(tree.right[node])
            return Branch(rules.inequality(tree, features, node), answers=answers)

        return draw_tree(branch(0), "Predicted class (its share of the leaf)", axes)

    def _names(self, features: Sequence[str] | None) -> tuple[list[str], list[str]]:
        """The names of the features and of the classes, safe to print."""
        check_is_fitted(self, "tree_")
        count = self.n_features_in_
        if features is None:
            features = getattr(self, "feature_names_in_", [f"x{j}" for j in range(count)])
        if isinstance(features, str) or len(features) != count:
            raise InputError(f"feature_names must be a list of {counted(count, 'name')}")
        return [printable(str(x)) for x in features], [printable(str(y)) for y in self.classes_]

    def _class_weights(self, target: NDArray[Any]) -> Floats | float:
        """The weight of each sample's class."""
        given = self.class_weight
        if given is None:
            return 1.0
        if isinstance(given, dict):
            valid = all(is_number(weight) and weight >= 0 for weight in given.values())
        else:
            valid = isinstance(given, str) and given == "balanced"
        if not valid:
            raise InputError(
                f'class_weight is {given!r}; give "balanced", or a dict of weights of at least 0'
            )
        try:
            return _normalised(compute_sample_weight(given, target))
        except ValueError as error:
            raise InputError(f"class_weight does not match y: {error}") from None

    def _settings(self) -> TreeSettings:
        usual = TreeSettings().depths
        deepest = usual[-1] if self.max_depth is None else self.max_depth
        require_whole("max_depth", deepest, 1, MAX_DEPTH)
        require_whole("min_samples_leaf", self.min_samples_leaf, 1)
        require_whole("n_restarts", self.n_restarts, 1)
        share = self.min_weight_fraction_leaf
        if not (is_number(share) and 0 <= share <= 0.5):
            raise InputError(f"min_weight_fraction_leaf is {share!r}; give a share from 0 to 0.5")
        for name in ("axis_parallel", "fit_intercept"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} is {getattr(self, name)!r}; give True or False")
        return TreeSettings(
            depths=(*(depth for depth in usual if depth < deepest), deepest),
            intercept=self.fit_intercept,
            sparsity=self.sparsity,
            axis_parallel=self.axis_parallel,
            min_leaf=self.min_samples_leaf,
            complexity=self.complexity,
            restarts=self.n_restarts,
        )

    def _threads(self) -> int:
        if self.n_jobs is None:
            return 1
        if not isinstance(self.n_jobs, int | np.integer) or self.n_jobs == 0:
            raise InputError(f"n_jobs is {self.n_jobs!r}; give a number of threads, or -1 for all")
        return int(self.n_jobs if self.n_jobs > 0 else max(1, cores() + 1 + self.n_jobs))


def _weights(sample_weight: ArrayLike | None, count: int) -> Floats:
    if sample_weight is None:
        return np.ones(count)
    if np.isscalar(sample_weight):
        sample_weight = np.full(count, sample_weight)
    weight = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weight.shape != (count,):
        raise InputError(f"sample_weight has shape {weight.shape}; give {count} weights")
    if weight.min() < 0:
        raise InputError(f"sample_weight[{weight.argmin()}] is negative; give at least 0")
    if not weight.any():
        raise InputError("every sample weight is zero; at least one must be above zero")
    return _normalised(weight)


def _normalised(weight: Floats) -> Floats:
    """Scale by a power of two, which keeps sums of weights exact and far from overflow."""
    return np.ldexp(weight, -np.frexp(weight.max())[1])


def _merge_repeats(points: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """The distinct points in a fixed order, each with its total weight by class.

    No point can then be in training and validation at once, and the order of samples is immaterial.
    """
    # As bytes, rows sort far faster than by `axis=0`. Adding zero turns -0 into 0.
    whole_rows = np.ascontiguousarray(points + 0.0).view(f"V{points[0].nbytes}").ravel()
    _, first, group = np.unique(whole_rows, return_index=True, return_inverse=True)
    merged = np.zeros((len(first), mass.shape[1]))
    np.add.at(merged, group, mass)
    return points[first], merged


def _importances(tree: Tree, points: Floats, members: dict[int, Ints], totals: Floats) -> Floats:
    """Each feature's share of the fall in Gini impurity. `totals` is nodes × classes.

    A split's fall goes to its features in proportion to how much each moves its left-hand side.
    """
    size = totals.sum(axis=1)
    impurity = size - (totals * (totals / size[:, None])).sum(axis=1)
    credit = np.zeros(points.shape[1])
    for node in np.flatnonzero(tree.left >= 0)[::-1]:
        used = np.flatnonzero(tree.weights[node])
        terms = points[members[node][:, None], used] * tree.weights[node, used]
        spread = (terms / np.abs(terms).max()).std(axis=0)
        fall = impurity[node] - impurity[tree.left[node]] - impurity[tree.right[node]]
        credit[used] += max(fall, 0.0) * spread / spread.sum()
    return credit / (credit.sum() or 1.0)
