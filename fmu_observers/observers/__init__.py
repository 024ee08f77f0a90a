"""Estimation methods, one to a file, over the `System` interface."""
