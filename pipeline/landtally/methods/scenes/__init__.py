"""Generated scenes with a known truth."""
