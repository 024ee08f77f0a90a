"""A closed loop: its plant, its sensors, its run and how it did."""
