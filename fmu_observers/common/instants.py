"""When two times count as the same instant."""

import math

# Units in the last place by which two roundings of one time, such as `now - delay`, may differ.
SAME_INSTANT_ULPS = 16


def time_slack(t: float, other: float = 0.0) -> float:
    """How near a time must be to `t` to be the same instant. `other` went into either of them."""
    return SAME_INSTANT_ULPS * math.ulp(max(abs(t), abs(other)))
