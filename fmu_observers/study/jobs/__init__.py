"""One module for each thing that can be done with a study."""
