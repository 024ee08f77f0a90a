"""Equations built into an FMU."""
