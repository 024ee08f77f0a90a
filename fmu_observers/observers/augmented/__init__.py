"""What sensors, inputs and events add to the system that an observer sees."""
