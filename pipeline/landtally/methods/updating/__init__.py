"""Updating a map by sequential indicator simulation (Magnussen and de Bruin 2003)."""
