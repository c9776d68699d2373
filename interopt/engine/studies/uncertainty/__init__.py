"""Profiles and confidence regions, by solving again with one quantity held."""
