"""`least_squares` and `curve_fit`, which read SciPy's arguments into one `Task` for LM."""
