"""What an FMU can be trusted to do, found by its behaviour."""
