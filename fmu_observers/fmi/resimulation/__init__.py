"""Estimating the unknowns of an FMU whose state cannot be corrected, by running it again."""
