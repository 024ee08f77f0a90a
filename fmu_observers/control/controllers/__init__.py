"""Controllers that act on estimates."""
