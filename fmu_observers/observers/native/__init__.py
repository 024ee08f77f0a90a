"""Observers run by the C runtime."""
