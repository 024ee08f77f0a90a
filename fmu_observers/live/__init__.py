"""A study run as a soft sensor, on rows from a pipe or tags from an OPC UA server."""
