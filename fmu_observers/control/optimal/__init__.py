"""Open-loop optimal control of models with equations: see `problem.OptimalControl`."""
