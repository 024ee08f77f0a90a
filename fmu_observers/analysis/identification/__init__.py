"""Unknown functions: their graphs from a log, and their way back into a model."""
