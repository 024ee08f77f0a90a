"""From a flat model to sorted scalar equations."""
