"""Compiled hot loops. Tests pin each one to a NumPy formula."""
