"""An observer run on without samples: past its last row, or from the rows of a log."""
