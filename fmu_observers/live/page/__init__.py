"""The read-only page for operators, and the metrics for Prometheus."""
