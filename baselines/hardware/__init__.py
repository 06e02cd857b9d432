"""Solvers for surfaces with phase bits, groups or lossy elements."""
