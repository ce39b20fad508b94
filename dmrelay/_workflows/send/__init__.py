"""Carrying a file in secret: measure the nodes, fit a wiretap code to them, send, and report."""
