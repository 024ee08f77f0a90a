"""Models behind one interface, whatever FMI version or interface runs them."""
