"""Modelica source turned into sorted equations."""
