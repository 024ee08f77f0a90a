"""For each kind that is designed from the model, what its twin in C needs to know."""
