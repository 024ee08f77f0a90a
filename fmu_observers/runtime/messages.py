"""The errors and warnings that both paths give, as formats for Python's `%` and for C's printf.

`sources.py` writes them to the header `constants.h`, each with the prefix MESSAGE_.
"""

from fmu_observers.runtime import constants

NO_MEMORY = "there is too little memory"

# Any system.
NOT_FINITE = "At time %.9g there is no finite value for %s."
BACKWARD_STEP = "A step must go forward in time, but its length is %g."
UNCERTAINTY_OVERFLOWS = (
    "In the step from time %.9g the uncertainty of %s grows beyond any number. The model is "
    "unstable there: check the start values and the bounds."
)
SWITCHES_FORGOTTEN = (
    "A step goes back more than %d samples, so the switches in the model start afresh there."
)
STEPS_UNSETTLED = (
    "Steps of %s do not settle as they are halved, so results are less accurate. Export it for "
    "Model Exchange."
)
PERIOD_TOO_UNSTEADY = (
    "The model %s changes too much within a sample period for its process noise to be followed by "
    "Co-Simulation, so standard deviations may be off. Set `tolerance` to 1e-9, which takes more "
    "runs, or export it for Model Exchange."
)
NOT_WHOLE = "'%s' cannot be %g: it must be %s."
VALUE_NOT_TAKEN = (
    "The model %s does not take the value %g for '%s': after initialisation it is %g. Set the "
    "parameter that it follows from, or export it as a free parameter."
)
MODE_LOST = (
    "The model %s cannot go back to its time %.9g %s: it loses %s. Export it with support for "
    "getting and setting the FMU state, and with the unknown parameters tunable."
)
TOO_MANY_COSIM_STEPS = (
    f"A step of %g %s takes over {constants.MAX_COSIM_STEPS:,} steps of %s. Check the time unit."
)
FIXED_STEP_MISFITS = (
    "The model %s moves only in steps of %g %s, which does not divide the sample period of %g %s. "
    "Resample the data, or export it with a variable-step solver or for Model Exchange."
)
TOO_LARGE_FOR_DENSE = (
    "The model has %d states and unknowns, and this needs a full matrix of them, for which the "
    "limit is %d. Use a coarser model, or a filter of reduced rank."
)
UNSEEN_DEPENDENCY = (
    "In the model %s, %s depends on a state that it did not depend on near the start. Steps may be "
    "slow, and standard deviations of reduced rank wrong. Export it with its dependencies."
)
# Clauses that follow "The model failed at its time ...: ".
RUNAWAY = (
    "its uncertainty changes too fast to follow, as when a state runs away. Check the start "
    "values, and give bounds"
)
ENDLESS_SWITCHING = "it switches without end. Give the switch hysteresis"
TOO_MANY_EVENTS = f"it has over {constants.MAX_EVENTS:,} events in one step"
TOO_MANY_STEPS = f"{constants.MAX_INTEGRATOR_STEPS:,} steps do not reach the next sample"

# Any observer.
TIME_GOES_BACK = (
    "Time goes back from %.15g to %.15g. Give rows in order; declare a late sensor's `delay`, or "
    "call `reset` to start again."
)
SAMPLE_TOO_EARLY = (
    "Delayed samples of %s that describe the plant before the first row are left out. Start the "
    "log earlier to use them."
)
DELAY_TOO_LONG = (
    f"The longest `delay` spans more than {constants.MAX_NODES:,} rows. Check its unit, or shift "
    "that sensor's times in the log."
)
NO_NOISE_MODEL = (
    "This kind of observer has no noise model to judge outliers by. Remove `gate`, or use a kind "
    "such as ekf."
)
DIVERGED = (
    "The observer diverged: %s is not finite at time %.12g. Check the units of the log, and try a "
    "closer `start`, a smaller `std` or `drift`, or bounds."
)
POINTS_FAILED = (
    "The model fails at some of the states that the observer tried, so it went on without them. "
    "Give `min` and `max` where the model holds, or a smaller `std` or `drift`."
)

# Sensors, inputs and events.
FORMULA_UNDEFINED = (
    "At time %.9g the formula of %s, or its slope, has no finite value. Give `min` and `max` that "
    "keep the states where it holds."
)
AVERAGE_TOO_EARLY = (
    "Samples of %s whose `average` begins before the first row, or in another batch, are left out."
)
AVERAGES_OVERLAP = (
    "At time %.9g more samples of %s average over one instant than its `overlap` allows. Set that "
    "to 1 more than its `average` over the shortest time between samples, rounded up."
)
SAMPLE_WITHOUT_STD = (
    "Some samples of %s are left out, since the column of their `std` is negative or has had no "
    "value yet. Give the std with the first sample."
)
SATURATION_IMPLAUSIBLE = (
    "Some samples of %s are at or past its `range` though the estimate is far inside it, so they "
    "are left out as faults. If the sensor was saturated, raise the drifts or the start's `std`."
)

# high-gain. The last two are causes, which fill the two before them.
GAIN_UNSUITED = (
    "The gain was designed for inputs far from the first ones of this run, so errors may grow or "
    "die slowly. Design it from a log that starts under like inputs, or use the kind high-gain-ekf."
)
SAMPLES_SPARSE = (
    "Some samples of %s are too sparse for θ = %g, so errors grow there. Lower `theta`, or use the "
    "kind high-gain-ekf."
)
SAMPLES_TOO_SPARSE = (
    "The samples of %s are too sparse for θ = %g: they come %.3g apart, and errors grow when that "
    "exceeds about %.3g. Lower `theta`, or use the kind high-gain-ekf."
)
SENSOR_SILENT = (
    "%s has no sample for long stretches, in which its chain follows the model alone. The kind "
    "high-gain-ekf would use the other sensors."
)
STAYS_OUTSIDE = (
    "The estimate of %s stays beyond its bounds for longer than peaking explains, so it is not to "
    "be trusted there. Check the model, lower `theta`, or use the kind high-gain-ekf."
)
NO_GOOD_THETA = (
    "No constant gain suits samples this noisy and this far apart. The best, at θ = %.3g, may "
    "leave errors of %.0f%% in %s. Use the kind high-gain-ekf."
)
MAY_BE_WRONG = "The estimates may be wrong in part of the run: %s"
NOT_CONVERGING = "The observer does not converge at time %g: %s"
COUPLING_FLIPPED = (
    "%s has changed sign, and no constant gain serves both signs. Use the kind high-gain-ekf or "
    "kalman-like."
)
GAIN_UNSTABLE = (
    "with θ = %g, errors grow at this operating point and sample rate. Change `theta`, give a "
    "`start` nearer the plant's, or use the kind high-gain-ekf."
)

# high-gain-ekf and bank.
THETA_TOO_LARGE = (
    "θ = %g would multiply a drift by θ^%g, which drowns every measurement. Keep `theta` well "
    "below %.3g, give lower `powers`, or use the kind ekf."
)
MEMBER_STRAYED = (
    "A member of the bank strayed to where the model fails, and went on from the best one. If the "
    "estimates jump, lower `theta` or give bounds."
)

# kalman-like. The last two are causes, which fill the one before them.
RHO_LOWERED = (
    "`rho` = %g is too large for samples this far apart at `forgetting` = %g: it breaks the "
    "condition for convergence, and errors would grow. It was lowered to its limit wherever that "
    "happened. Use a `rho` nearer 1, less `forgetting`, or denser samples."
)
STATES_LOST = (
    "In part of the run the measurements tell next to nothing about %s, so that is not to be "
    "trusted: %s, or lower `forgetting`."
)
ALIASED = (
    "the samples miss what a continuous measurement would show. Sample more often or at another "
    "period"
)
UNEXCITED = "the inputs are not persistent enough. Vary them, measure more"

# interval.
BOX_CROSSED = (
    "By time %g every solution takes %s past its `min` or `max`, so an assumption is wrong. Check "
    "those limits, the inputs and the unknowns' ranges."
)
BOX_GROWS = (
    "The bounds on %s grow without limit at time %g. Give it a `min` and `max`, narrow the starts "
    "and unknowns, measure more, or use the kind ekf: boxes cannot follow a lightly damped "
    "oscillation that is not measured."
)
BOX_STUCK = (
    "At time %g the rate of %s has no bound over the box, as when a divisor can be zero in it. "
    "Narrow the starts, or give a `min` that excludes it."
)
BOX_TOO_STIFF = (
    f"{constants.MAX_ENCLOSURE_STEPS:,} steps from time %g would not reach the next row: the model "
    "is too stiff for the kind interval. Make its fastest states algebraic, or use the kind ekf."
)
BOX_EMPTY = (
    "At time %.9g no state within the bounds explains %s = %.6g ± %g; before this row it could be "
    "%.6g to %.6g. So a sensor or the plant has a fault, or a `bound`, a `start` or an unknown's "
    "range is too narrow, and earlier bounds may be wrong too."
)
BOX_UNBOUNDED = (
    "In some rows %s has no bound, as when a divisor can be zero, and its columns hold huge "
    "numbers. Narrow the starts, or give a `min` that excludes the zero."
)
