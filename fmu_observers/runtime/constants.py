"""The numbers that Python and C share. `sources.py` writes them to the header `constants.h`.

A tuple of names becomes an enumeration: OPERATIONS gives OPERATION_ADD, ... and N_OPERATIONS.
A number that C divides, or divides by, is written as a float.
"""

import math

from fmu_observers.common.instants import SAME_INSTANT_ULPS as SAME_INSTANT_ULPS

# Why a call failed. Another point or a shorter step may mend a refusal, and after a fatal fault the
# instance must not be called again. The last two become a RunError and an InputError.
FAULT_NONE, FAULT_REFUSED, FAULT_ENDED, FAULT_FATAL, FAULT_RUN, FAULT_INPUT = range(6)
# The bytes for one message, and for the warnings that have not been read.
TEXT_SIZE, WARNINGS_SIZE = 1024, 16384
# How many names a message lists: of a model's variables, and of an observer's.
FEW_NAMES, MAX_NAMES = 6, 12
COUNTS = ("rhs", "jacobians", "outputs", "steps")
# The instants that a timeline keeps for late samples.
MAX_NODES = 200_000

# How an FMU's arrays hold values. FMI 2's Boolean is a Flag.
STORAGES = (
    *("Float64", "Float32", "Int8", "UInt8", "Int16", "UInt16", "Int32", "UInt32"),
    *("Int64", "UInt64", "Boolean", "Flag"),
)
# When states are written, relative to initialisation mode, and how Co-Simulation sets them.
PHASES = ("before", "during", "after")
STATE_RESETS = ("restore", "rewind", *PHASES, "running")
# The call after which the outputs of a Model Exchange FMU follow a written state.
OUTPUT_UPDATES = ("nothing", "derivatives", "step")
# CasADi's operations that runtime/observers/program.c runs.
OPERATIONS = (
    *("CONST", "INPUT", "OUTPUT", "ASSIGN", "ADD", "SUB", "MUL", "DIV", "NEG", "TWICE", "SQ"),
    *("INV", "LT", "LE", "EQ", "NE", "NOT", "AND", "OR", "IF_ELSE_ZERO", "SIGN", "FABS", "FMIN"),
    *("FMAX", "FLOOR", "CEIL", "FMOD", "REMAINDER", "COPYSIGN", "SQRT", "HYPOT", "POW"),
    *("CONSTPOW", "EXP", "EXPM1", "LOG", "LOG1P", "ERF", "SIN", "COS", "TAN", "ASIN", "ACOS"),
    *("ATAN", "ATAN2", "SINH", "COSH", "TANH", "ASINH", "ACOSH", "ATANH"),
)

# Finite differences, relative to a value. An FMU in single precision needs a longer step.
RELATIVE_STEP, SINGLE_PRECISION_STEP = 1e-5, 5e-3
# The least and the greatest share of its size by which a state is moved along a direction.
DIRECTION_STEP, MAX_DIRECTION_STEP = 1e-4, 1e-2
# The most states for which a system has dense matrices: its Jacobian, Φ and W.
MAX_DENSE_STATES = 2000
# Model Exchange. The limits of one sample period, and of the events at one instant.
MAX_INTEGRATOR_STEPS, MAX_EVENTS, MAX_EVENTS_AT_ONCE = 1_000_000, 1_000_000, 40
# The rounds in which an event must settle, and the events that are repeated to bring a mode back.
MAX_EVENT_ROUNDS, MAX_REPLAYED = 100, 64
# A step is split to find a crossing: unevenly, so that a periodic indicator does not look the same
# at every sample.
CROSSING_SPLIT, MAX_CROSSING_SPLITS = 0.382, 10
# The trajectory is linearised in stretches of this many steps, which bounds the memory.
STRETCH = 32
# Co-Simulation. The most steps in one call, and the most parts that a period is cut into.
MAX_COSIM_STEPS, MAX_SUBSTEPS = 100_000_000, 2**17
# Below this tolerance, kept steps are linearised as thoroughly as trials are.
THOROUGH_BELOW = 1e-8
# The most doublings from the shortest step to a period: of a thorough ladder, and of a quick one.
MAX_RUNGS, MAX_QUICK_RUNGS = 40, 16
# The most halvings of an unsteady period at a tight tolerance, and the most pieces at another.
MAX_SPLITS, MAX_PIECES = 5, 16
# By how much the Φ of a piece may differ from that of the first: in a kept step, and in a trial.
PIECE_CHANGE, TRIAL_PIECE_CHANGE = 0.2, 0.04
# Past this difference the W of a stiff piece is a guess. So many such pieces are told of.
ROUGH_CHANGE, MAX_ROUGH_PIECES = 0.4, 3
# A direction that has shrunk below this no longer shows what happens to it.
LEAST_TRACE = 1e-3
# The spectral radius of Φ - I up to which log Φ is taken, and up to which a rung becomes the first.
NEAR_IDENTITY, VERY_NEAR_IDENTITY = 0.5, 0.35
# Periods that differ by this share are the same. One longer by the margin needs no new rung.
SAME_PERIOD, PERIOD_MARGIN = 1e-6, 1.2
# The steps that take a new ladder at once, after a kept one has failed. One rung in so many of a
# kept ladder is checked.
CLIMBS_AFTER_MISFIT, RUNGS_APART = 4, 3
# The bound on a kept ladder's misfit overstates it, so it may reach this many times the limit.
MISFIT_LIMITS = 3.0
# The most states whose linearisation is kept, the most matrices of it, and the most steps for
# which a column is.
MAX_REUSED_STATES, MAX_KEPT_MARKS, MAX_REUSES = 300, 20, 16
# What rounding may add to a difference, relative to the function. Multiples of the golden share
# fall evenly and never repeat.
REUSE_ROUNDING, GOLDEN_SHARE = 2.0**-49, (math.sqrt(5) - 1) / 2
# The fewest runs that are worth a thread.
RUNS_A_THREAD = 3
# One call in so many checks that an FMU still controls its error.
CHECK_EVERY = 64
# Great noise often passes, as at a model's start, so the next check then comes after so many.
CHECK_AFTER_NOISE = 2
# A solver is crude if its changes shrink by this factor within so many halvings of its step.
CRUDE_SHRINKAGE, WATCHED_HALVINGS = 24.0, 8
# Relative changes from which a solver's noise is told of, and from which they are no noise.
LARGE_NOISE, UNSTABLE_CHANGE = 0.05, 10.0
# Extrapolation ends when substeps that are shorter by this factor have not halved its error.
STALLED_SHRINKAGE = 10.0

# Augmented systems. What a step does. The model is idle between two batches.
STAGE_RUNNING, STAGE_EVENT, STAGE_IDLE, STAGE_RESTART = range(4)
# What an average does at a node; at 0 it is empty.
MARK_GATHERING, MARK_READ = 1, 2
# The most pieces of a step in which outputs are integrated: a power of two.
MAX_AVERAGE_PIECES = 256
# A delayed input that arrives within this share of its delay from a row arrives at that row.
DELAY_ROUNDING = 1e-9
# A sensor at its limit has a fault if that lies this many standard deviations past the prediction.
MAX_SATURATION = 8.0
# A saturated sample that removes less than this share of its variance tells nothing.
LEAST_INFORMATION = 1e-12

# What is left of a std once other entries are known is rounding, below this share of it.
RESOLVED_SHARE = 1e-8
# The most that one correction changes the logarithm of a positive unknown.
MAX_LOG_STEP = 5.0

# ukf. How far sigma points lie, in standard deviations: √3 gives a Gaussian's fourth moment.
SIGMA_REACH = math.sqrt(3)
# Nearer to the mean than this, in standard deviations or relative to it, a difference is noise.
MIN_SIGMA_REACH, MIN_SIGMA_STEP = 0.01, 1e-8
# A state is determined by the ones before it if no more than this share of its std is its own.
DEPENDENT_SHARE = 1e-12

# high-gain. The log's inputs call for a gain of their own if they change a coupling by this factor.
COUPLING_RANGE = 3.0
# A fault counts 1 when it is seen, and falls by this much when it is not, until patience runs out.
FAULT_DECAY, SPARSE_PATIENCE, UNSTABLE_PATIENCE = 0.25, 4.0, 30.0
MAX_SILENCE = 100.0  # θ·t
STABLE_RADIUS = 1 + 1e-9
# θ is chosen again when the period changes by this factor, with a warning past this expected error.
PERIOD_RANGE, LARGE_ERROR = 1.4, 0.1
# A sensor's usual period is a mean over this many intervals.
PERIOD_MEMORY = 32.0

# high-gain-ekf. The largest factor on a drift, and the most pieces of a step while θ decays.
MAX_DRIFT_FACTOR, MAX_THETA_PIECES = 1e12, 16
# A chosen gain. The least and the greatest memory at θ₀, in sample periods.
MIN_HORIZON, MAX_HORIZON = 4.0, 1024.0
# A change is visible once its squared effects on the samples add up to this many noise variances.
VISIBLE = 1.0
# A longer memory shows no more where twice the time adds less than this factor to that sum.
GRAMIAN_SATURATED = 1.2
MIN_CHOSEN_THETA, MAX_CHOSEN_THETA, MAX_CHOSEN_POWER = 3.0, 100.0, 4.0

# bank.
SELECTIONS = ("sequential", "smoothed", "latest")
DECAYS_IN_A_LIFE = 5.0  # λ·lifetime
# The sequential test. The log-likelihood ratio at which a member is chosen; the most that a row
# adds, so that an outlier cannot decide; and that at which a member's restart is put off.
EVIDENCE_NEEDED, EVIDENCE_A_ROW, EVIDENCE_TO_LIVE_ON = 14.0, 5.0, 3.0
# The mean squared innovation starts as so many rows of 1, and is over so many rows at most. One
# row counts as no more than this many times the mean.
MISFIT_PRIOR, MISFIT_MEMORY, MAX_MISFIT_RISE = 10.0, 200.0, 9.0
# A smoothed score is a sum of squared innovations that forgets over this many samples.
SCORE_MEMORY = 30.0
# What a member at θ₀ must gain on one at θ = 1, in units of the best mean squared innovation.
THETA_PENALTY = 12.0
# On data free of noise, rounding must not decide.
MIN_MISFIT = 1e-6

# kalman-like. A sample is held for this many of its channel's last intervals.
HOLD_INTERVALS = 2.5
# A state is lost when P gives it a std of this many times its scale; that stops at the ceiling.
LOST_STD, CEILING_STD = 1e3, 1e4
MAX_FORGETTING = 40.0  # θ·dt
START_UP = 8.0  # θ·t, by when the prior is forgotten
# A row of C, CA, ... adds to the rank if this share of it is new.
INDEPENDENT_SHARE = 1e-4

# interval. A result is moved outward by this share of itself, which covers its rounding.
OUTWARD_ROUNDING = 2.0**-51
# A sample period may take this many steps; a run that falls behind that rate stops early.
MAX_ENCLOSURE_STEPS, GRACE_STEPS = 1_000_000, 20_000
BISECTIONS = 32
MARCH_GOING, MARCH_ARRIVED, MARCH_STUCK, MARCH_CROSSED, MARCH_UNBOUNDED = range(5)
