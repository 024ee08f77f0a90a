"""Sensors, inputs and events in C."""
