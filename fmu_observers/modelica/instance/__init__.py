"""Names, inheritance, modifiers and redeclarations, resolved as they are asked for."""
