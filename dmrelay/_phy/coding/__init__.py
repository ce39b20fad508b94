"""Error correction and the secrecy hash. Frames, benches and files are handled elsewhere."""
