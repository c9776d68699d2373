"""Searches on the constraints alone: for a feasible point, and for the least violation."""
