"""Searches along orthogonal directions that turn after each stage (Esterby 1970)."""
