"""The standard library's tables, whose own code is external C."""
