"""The dialogue. It reaches the user through one port, and knows nothing of screens."""
