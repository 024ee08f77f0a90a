"""The findings of Co-Simulation, whose texts come from either path."""

import re

from fmu_observers.common.errors import warn
from fmu_observers.common.findings import Finding, FindingKind, announce
from fmu_observers.runtime import messages

UNSETTLED_STEPS = FindingKind(
    "unsettled-steps",
    "A Co-Simulation step depends much on how it is cut up, so differences through it are noise.",
    "Export the model for Model Exchange, or start the log after the model's first transient.",
)
UNSTEADY_PERIOD = FindingKind(
    "unsteady-period",
    "The model changes too much within a period for Co-Simulation to follow its process noise.",
    "Set `tolerance` to 1e-9, or export the model for Model Exchange.",
    doubts=False,
)
_KINDS = {
    re.escape(messages.STEPS_UNSETTLED).replace("%s", ".*"): UNSETTLED_STEPS,
    re.escape(messages.PERIOD_TOO_UNSTEADY).replace("%s", ".*"): UNSTEADY_PERIOD,
}


def tell(text: str) -> None:
    """Warn, and hand the text to the verdict if it is one of these findings."""
    if kind := next((kind for form, kind in _KINDS.items() if re.fullmatch(form, text)), None):
        announce(Finding(kind.code, "", text, "", doubts=kind.doubts))
    else:
        warn(text)
