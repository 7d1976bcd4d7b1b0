"""A mean over replications, with its 95% confidence interval."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fluidq.support.arrays import Floats

_CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A quantity, or one for each class or server. `samples` has a row for each replication."""

    samples: Floats

    @cached_property
    def mean(self) -> Any:
        """The mean of the replications. One in which no job was there to measure is left out."""
        with np.errstate(invalid="ignore"):
            return np.nansum(self.samples, axis=0) / self._count

    @cached_property
    def _count(self) -> Any:
        return np.count_nonzero(~np.isnan(self.samples), axis=0)

    @cached_property
    def half_width(self) -> Any:
        """The 95% interval is `mean ± half_width`, by Student's t. One replication gives NaN."""
        from scipy.special import stdtrit

        freedom = np.where(self._count > 1, self._count - 1, np.nan)
        variance = np.nansum((self.samples - self.mean) ** 2, axis=0) / freedom
        return stdtrit(freedom, (1 + _CONFIDENCE) / 2) * np.sqrt(variance / (freedom + 1))

    def fields(self, name: str) -> dict[str, Any]:
        """The mean and the half-width, as they are named in JSON."""
        return {name: self.mean.tolist(), f"{name}_ci95": self.half_width.tolist()}

    def __repr__(self) -> str:
        if self.samples.ndim == 1:
            return f"{self.mean:.5g} ± {self.half_width:.2g}"
        return f"Estimate(mean={self.mean}, half_width={self.half_width})"
