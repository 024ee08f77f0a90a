"""Guaranteed bounds on a model's state, built as CasADi graphs that can also be written as C."""
