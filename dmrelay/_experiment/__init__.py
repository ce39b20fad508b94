"""The sweep: its loop, its verdict and its record."""
