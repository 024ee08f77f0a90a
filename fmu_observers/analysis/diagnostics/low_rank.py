"""A reduced covariance that leaves out too much of what the sensors see."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fmu_observers.common.findings import Finding, FindingKind
from fmu_observers.observers.records import DROPPED_SHARE
from fmu_observers.observers.run import Run

# Mean shares of a sample's variance. Past the first, estimates are some tenths of a standard
# deviation from the dense filter's; past the second, more than one.
MATTERS, SPOILS = 0.02, 0.15

RANK_TOO_LOW = FindingKind(
    "rank-too-low",
    "The rank of the covariance is too low to hold what the sensors see.",
    "Raise `rank` under [observer], or an ensemble's `members`: try twice as many.",
)


def too_low_rank(run: Run) -> Iterator[Finding]:
    if not run.has("extra", DROPPED_SHARE):
        return
    if (share := float(np.mean(run.column("extra", DROPPED_SHARE)))) > MATTERS:
        cause = (
            f"The rank of the covariance is too low: {share:.0%} of the variance of a sensor's "
            "samples comes from directions that the filter cannot correct. The bands allow for "
            "that, but the estimates are less accurate than the data permit."
        )
        yield replace(RANK_TOO_LOW.found("", cause), doubts=share > SPOILS)
