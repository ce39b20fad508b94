"""From bits to samples and back. Nothing here knows a scenario, a file or a radio."""
