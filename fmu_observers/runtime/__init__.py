"""All the C, and how it is compiled and loaded."""
