"""Kinds of observer scored on the same runs."""
