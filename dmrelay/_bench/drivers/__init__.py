"""One device: a radio or a rotator."""
