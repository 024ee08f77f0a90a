"""The words for what goes wrong while a constant gain runs, in Python or in C."""

UNSUITED = (
    "The gain was designed for inputs far from the first ones of this run, so errors may grow or "
    "die slowly. Design it from a log that starts under like inputs, or use the kind high-gain-ekf."
)


def sparse(sensor: str, theta: float) -> str:
    return (
        f"Some samples of {sensor} are too sparse for θ = {theta:g}, so errors grow there. Lower "
        "`theta`, or use the kind high-gain-ekf."
    )


def silent(sensor: str) -> str:
    return (
        f"{sensor} has no sample for long stretches, in which its chain follows the model alone. "
        "The kind high-gain-ekf would use the other sensors."
    )


def outside(state: str) -> str:
    return (
        f"The estimate of {state} stays beyond its bounds for longer than peaking explains, so it "
        "is not to be trusted there. Check the model, lower `theta`, or use the kind high-gain-ekf."
    )


def ends_outside(state: str, theta: float) -> str:
    return (
        f"The estimate of {state} ends far beyond its bounds, so with θ = {theta:g} the observer "
        "has not converged on this log. Lower `theta`, or use the kind high-gain-ekf."
    )


def doubt(cause: str) -> str:
    return f"The estimates may be wrong in part of the run: {cause}"


def flipped(coupling: str) -> str:
    return (
        f"{coupling} has changed sign, and no constant gain serves both signs. Use the kind "
        "high-gain-ekf or kalman-like."
    )


def unstable(theta: float) -> str:
    return (
        f"with θ = {theta:g}, errors grow at this operating point and sample rate. Change "
        "`theta`, give a `start` nearer the plant's, or use the kind high-gain-ekf."
    )
