"""What observers and controllers see of a model, whatever runs it."""
