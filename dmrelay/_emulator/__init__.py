"""Radios and a turntable on loopback, for the real client libraries to talk to."""
