"""The observers under continuous measurement."""
