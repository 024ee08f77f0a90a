"""Studies that come with their own simulated data."""
