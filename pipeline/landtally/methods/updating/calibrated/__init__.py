"""The default method: calibrated probabilities for each pixel, and errors simulated as patches."""
