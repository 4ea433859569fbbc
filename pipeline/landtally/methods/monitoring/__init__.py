"""Monitoring an area through zones (Wang, Liu, Zhuan, Li and Ge)."""
