"""Whether a fitted model is any good: information criteria, χ², and what the residuals say against it."""
