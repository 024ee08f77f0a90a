"""The `fmu-observers` command."""
