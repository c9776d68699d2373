"""Results as displays."""
