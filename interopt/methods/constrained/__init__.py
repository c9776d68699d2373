"""Methods that treat constraints themselves."""
