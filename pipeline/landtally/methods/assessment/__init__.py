"""Design-based estimates of accuracy and area from a reference sample."""
