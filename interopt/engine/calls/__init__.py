"""How the gate reaches code that is not ours: directly, on workers, as a program, or from what is known."""
