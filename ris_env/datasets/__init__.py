"""The user's channel files: layouts, statistics and splits."""
