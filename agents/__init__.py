"""Stable-baselines3 adapters, policies and training."""
