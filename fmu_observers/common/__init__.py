"""What every layer needs: errors, variables, units, files and progress."""
