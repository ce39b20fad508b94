"""The seam between a sweep and what carries its signal, and the simulated array."""
