"""The source and the relay, in NumPy or as a GNU Radio flowgraph."""
