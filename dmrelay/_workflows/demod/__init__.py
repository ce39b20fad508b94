"""Bit errors in a QPSK recording from any tool: search, track, correct, count."""
