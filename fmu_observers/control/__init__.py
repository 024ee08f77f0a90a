"""Controllers, loops and optimal control."""
