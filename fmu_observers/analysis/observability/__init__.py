"""What the measurements can tell of the states and unknowns."""
