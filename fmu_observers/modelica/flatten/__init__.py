"""A model's instance evaluated on CasADi symbols, which gives the flat model."""
