"""Noise levels and constants fitted to logs."""
