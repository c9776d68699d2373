"""INTERIOR: a primal-dual interior-point method, after Wächter and Biegler (2006)."""
