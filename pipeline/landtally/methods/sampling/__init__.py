"""Probability samples of pixels, for reference data and for field surveys."""
