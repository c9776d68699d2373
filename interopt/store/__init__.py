"""Results as files: JSON, CSV and the printer report."""
