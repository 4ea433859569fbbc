"""Change between two maps, and the density of a class around each pixel."""
