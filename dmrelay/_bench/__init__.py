"""What carries the relay's signal to a probe: a simulated array, or radios."""
