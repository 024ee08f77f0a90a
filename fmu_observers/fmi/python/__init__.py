"""The plain path: an FMU run from Python, with no compiler."""
