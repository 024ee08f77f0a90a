"""Estimate what no sensor measures, from an FMU and a plant log."""
