"""Gaussian maximum likelihood classification."""
