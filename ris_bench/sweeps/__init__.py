"""The jobs of a sweep, and their answers on disk."""
