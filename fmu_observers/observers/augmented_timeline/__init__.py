"""The rows of a log as the steps and corrections of an augmented system, for any kind."""
