"""The numbers that observers/augmented shares with its C. They join the header `constants.h`."""

# What a step of an augmented system does. The model is idle between two batches.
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
