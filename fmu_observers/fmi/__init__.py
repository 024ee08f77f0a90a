"""Any FMU behind `Model` and `System`."""
