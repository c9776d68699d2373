"""Standard errors and confidence levels, and the record of what ERRORS and PROFILE have found at a point."""
