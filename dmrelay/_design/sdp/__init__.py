"""A solver for the small semidefinite programs that the schemes pose."""
