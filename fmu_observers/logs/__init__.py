"""Tables as people save them, turned into timed signals."""
