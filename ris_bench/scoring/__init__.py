"""Contenders on the same channels: `compare` and the suite."""
