"""What a finished fit gives reason to doubt."""

import math
from collections.abc import Sequence

from fmu_observers.analysis.tuning.fisher_scoring import Maximum
from fmu_observers.analysis.tuning.fitted import UNDETERMINED, Fitted
from fmu_observers.analysis.tuning.likelihood import Targets
from fmu_observers.analysis.tuning.scores import Score
from fmu_observers.common.errors import listing
from fmu_observers.common.findings import FindingKind, announce

# A band is too narrow if it holds a smaller share of at least so many samples.
LEAST_IN_BAND, MIN_SCORED = 0.7, 10
# The growth of an RMSE that counts.
WORSE = 1.25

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


def announce_search(best: Maximum, fitted: Sequence[Fitted]) -> None:
    if best.shortfall:
        announce(UNCONVERGED.found("", f"The search has not converged: {best.shortfall}."))
    if loose := [entry.setting.name for entry in fitted if entry.note == UNDETERMINED]:
        cause = f"The data do not determine {listing(loose)}: other values fit as well."
        announce(LOOSE.found("", cause))


def announce_scores(before: Score, after: Score, targets: Targets) -> None:
    """A fit is judged by what it aimed at."""
    if after.failure:
        cause = f"The tuned filter fails on the scored rows. {after.failure}"
        announce(POOR_SCORE.found("", cause))
    pairs = [(before.rmse[name], after.rmse[name]) for name in {*targets.withheld, *targets.sparse}]
    pairs += [(before.ahead[key], rmse) for key, rmse in after.ahead.items()]
    chance = 3 / math.sqrt(max(after.samples, 1))
    is_worse = not targets and after.log_likelihood < before.log_likelihood - chance
    if is_worse or any(new > WORSE * old for old, new in pairs):
        cause = "The tuned study predicts the scored rows worse than the old one."
        announce(POOR_SCORE.found("", cause))
    for key, share in after.in_band.items():
        if share < LEAST_IN_BAND and after.counts[key] >= MIN_SCORED:
            name, when = (key, "") if isinstance(key, str) else (key[0], f", {key[1]:g} ahead,")
            cause = f"only {share:.0%} of the scored samples{when} lie in the tuned study's band."
            announce(POOR_SCORE.found(name, cause))
