"""What carries the signal: the simulated array, or radios."""
