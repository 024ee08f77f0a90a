"""Checks of what a log's sensors and inputs give."""
