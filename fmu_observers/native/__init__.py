"""The C twin of the models and the filters: the fast path, and the core of exported observers."""
