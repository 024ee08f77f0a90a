"""The reduced-rank filter, which `EKF` becomes on a large model."""
