"""Error correction and the secrecy hash. Nothing here knows of frames, benches or files."""
