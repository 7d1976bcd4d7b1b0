"""A policy's decisions and its file: a fluid control, a dispatch rule, and their test results."""

from fluidq.policy.model import Answer, BasePolicy
from fluidq.policy.records import RegionAccuracy

__all__ = ["Answer", "BasePolicy", "RegionAccuracy"]
