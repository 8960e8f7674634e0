"""One scale for every check of a scan, so that subjects can be sorted by their worst."""

from brainnorm.problems import warn


def doubt(share_of_limit: float, message: str) -> float:
    """How far towards its limit a measure is. Past 1, the message is raised as a warning."""
    if share_of_limit > 1:
        warn(message)
    return float(share_of_limit)
