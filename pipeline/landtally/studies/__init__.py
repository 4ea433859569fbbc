"""Studies that set several methods against a known truth."""
