"""Observers, and their controllers, as FMUs that need no Python."""
