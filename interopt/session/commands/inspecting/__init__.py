"""Commands that look at a run, a function or the manual."""
