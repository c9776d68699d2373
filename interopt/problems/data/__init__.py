"""Tables of measurements, read from files as people really save them."""
