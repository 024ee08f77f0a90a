"""Modelica text to syntax trees, and the files and folders that hold it."""
