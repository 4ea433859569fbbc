"""What pixel size does to an area (Key 1994)."""
