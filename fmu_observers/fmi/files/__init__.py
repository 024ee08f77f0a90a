"""What an FMU holds: its archive, its description, its binary and its sources."""
