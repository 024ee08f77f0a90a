"""The standard filters and the smoother."""
