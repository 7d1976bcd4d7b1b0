"""`fluidq.tune`."""

from fluidq.api.policy import returning_policy
from fluidq.tuning import api as tuning

tune = returning_policy(tuning.tune, __name__)
