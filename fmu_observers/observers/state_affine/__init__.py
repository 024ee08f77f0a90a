"""The Kalman-like observer for state-affine models."""
