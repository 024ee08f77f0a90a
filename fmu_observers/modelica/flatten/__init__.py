"""A model's instance as scalar variables and equations: the flat model."""
