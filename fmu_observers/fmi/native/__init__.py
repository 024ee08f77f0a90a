"""The fast path: an FMU run by the C runtime."""
