"""The interval observer: guaranteed bounds."""
