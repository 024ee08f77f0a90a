"""From Modelica text to a flat model."""
