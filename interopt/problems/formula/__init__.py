"""Formulas: parsed, expanded to a graph of NumPy operations, and differentiated exactly."""
