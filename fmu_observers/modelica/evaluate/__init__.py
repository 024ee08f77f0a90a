"""Expressions, functions and statements evaluated on CasADi symbols."""
