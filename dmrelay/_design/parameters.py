"""The default of a parameter that both a scheme and its warnings need."""

ROBUSTNESS_COST = 0.025
"""The rate, in bit/s/Hz, that a design for a guard zone may give up to tolerate element errors."""
