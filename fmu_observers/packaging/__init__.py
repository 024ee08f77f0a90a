"""Equations turned into C and packed as FMUs."""
