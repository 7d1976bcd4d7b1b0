"""The usual rules of job shops and fabs, which rank single jobs.

Each is a weighted sum of the terms in `job_terms.py`, and the job with the highest sum goes first.
A job without a lead time is due when it would finish if it never waited.
"""

from fluidq.dispatch.job_scores import JobScores
from fluidq.dispatch.job_terms import JobTerms
from fluidq.network import Network

# k in the apparent tardiness cost, at the value that its authors advise for job shops
_LOOK_AHEAD = 3


def critical_ratio(network: Network) -> JobScores:
    return JobScores(network, {"critical_ratio": -1})


def earliest_due_date(network: Network) -> JobScores:
    return JobScores(network, {"until_due": -1})


def least_slack(network: Network) -> JobScores:
    return JobScores(network, {"until_due": -1, "remaining": 1})


def shortest_processing_time(network: Network) -> JobScores:
    return JobScores(network, {"time": -1})


def least_work_in_next_queue(network: Network) -> JobScores:
    return JobScores(network, {"next_work": -1})


def holthaus_rajendran(network: Network) -> JobScores:
    """2PT+WINQ+NPT, the best rule for flow time that Holthaus and Rajendran (2000) found.

    It is twice the processing time, plus the work in the next queue and the next processing time.
    """
    return JobScores(network, {"time": -2, "next_work": -1, "next_time": -1})


def apparent_tardiness_cost(network: Network) -> JobScores:
    """The log of (w / p) exp(−slack / (k p̄)), after Vepsalainen and Morton (1987)."""
    mean_time = JobTerms(network).unit
    slack_weight = float(f"{-1 / (_LOOK_AHEAD * mean_time):.3g}")  # rounded as it is printed
    weight = {"log_weight": 1.0} if network.floor.has("tardiness_cost") else {}
    return JobScores(network, weight | {"log_time": -1.0, "slack": slack_weight})
