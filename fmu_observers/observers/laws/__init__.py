"""Laws as curves through an observer's estimates, after a log or while samples come."""
