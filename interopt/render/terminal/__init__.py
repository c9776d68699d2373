"""The plain terminal: its port, its streams and its signals."""
