"""The high-gain observers."""
