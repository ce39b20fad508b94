"""The antenna array: its geometry, measured tables and channels."""
