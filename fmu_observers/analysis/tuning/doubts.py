"""What a finished fit gives reason to doubt."""

import math
from collections.abc import Sequence

from fmu_observers.analysis.tuning.fisher_scoring import Maximum
from fmu_observers.analysis.tuning.fitted import UNDETERMINED, Fitted
from fmu_observers.analysis.tuning.scores import Score
from fmu_observers.common.errors import listing
from fmu_observers.common.findings import FindingKind, announce

# With fewer of its errors in the band, a withheld value or a forecast is not what was fitted.
LEAST_IN_BAND = 0.7

UNCONVERGED = FindingKind(
    "not-converged",
    "The search ended before it reached a maximum, so the values and intervals may be far off.",
    "Tune the new study again, mark constants that cannot be negative `positive`, or keep some "
    "settings fixed.",
)
LOOSE = FindingKind(
    "undetermined",
    "Other values of a setting fit the data as well.",
    "Keep some fixed; `analyze` says which unknowns can be told apart.",
    doubts=False,
)
POOR_SCORE = FindingKind(
    "poor-score",
    "The tuned study does badly on the rows that score it.",
    "The plant may behave differently there: tune on more data, or keep more settings fixed.",
)


def announce_doubts(best: Maximum, fitted: Sequence[Fitted], before: Score, after: Score) -> None:
    if best.shortfall:
        announce(UNCONVERGED.found("", f"The search has not converged: {best.shortfall}."))
    if loose := [entry.setting.name for entry in fitted if entry.note == UNDETERMINED]:
        cause = f"The data do not determine {listing(loose)}: other values fit as well."
        announce(LOOSE.found("", cause))
    if after.failure:
        announce(
            POOR_SCORE.found("", f"The tuned filter fails on the scored rows. {after.failure}")
        )
    chance = 3 / math.sqrt(max(after.samples, 1))
    if not after.ahead and after.log_likelihood < before.log_likelihood - chance:
        cause = "The tuned study predicts the scored rows worse than the old one."
        announce(POOR_SCORE.found("", cause))
    for key, share in after.in_band.items():
        if share < LEAST_IN_BAND:
            name, when = (key, "") if isinstance(key, str) else (key[0], f", {key[1]:g} ahead,")
            cause = f"only {share:.0%} of the scored samples{when} lie in the tuned study's band."
            announce(POOR_SCORE.found(name, cause))
