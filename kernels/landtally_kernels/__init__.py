"""Compiled loops for landtally: arrays in, arrays out. Not a public interface."""
