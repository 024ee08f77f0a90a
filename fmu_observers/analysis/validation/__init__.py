"""Forecasts from the rows of a log, scored against its later samples and against baselines."""
