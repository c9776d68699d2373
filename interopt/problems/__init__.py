"""What is minimized: formulas, Python files and the catalogue."""
