"""What is special about a function whose calls are few: the end of a budget, and what models say for free."""
