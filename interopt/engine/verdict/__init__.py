"""The verdict: what a point is, from evidence."""
