"""Live estimation between two pipes of CSV rows."""
