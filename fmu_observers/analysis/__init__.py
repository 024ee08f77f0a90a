"""What can be estimated, with which settings, and by which kind of observer."""
