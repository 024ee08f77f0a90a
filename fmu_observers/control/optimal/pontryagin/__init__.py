"""The minimum principle: extremals, singular arcs and boundary arcs."""
