"""Fitting a formula to the columns of a table."""
