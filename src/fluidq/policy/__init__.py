"""A policy's decisions and its file: a fluid control, a dispatch rule, and their test results."""

from fluidq.policy.accuracy import RegionAccuracy
from fluidq.policy.model import Answer, BasePolicy

__all__ = ["Answer", "BasePolicy", "RegionAccuracy"]
