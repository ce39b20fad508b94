"""From bits to samples and back: arrays in, arrays out, no I/O."""
