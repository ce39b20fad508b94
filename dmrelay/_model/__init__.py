"""Channels, and what theory predicts for a relay's weights."""
