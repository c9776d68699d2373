"""Derivatives by differences, where the problem has none of its own."""
