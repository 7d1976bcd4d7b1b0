"""`fluidq.learn`."""

from fluidq.api.policy import returning_policy
from fluidq.learning import api as learning

learn = returning_policy(learning.learn, __name__)
