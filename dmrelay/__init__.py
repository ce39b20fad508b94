"""An SDR testbed for directional modulation on an amplify-and-forward relay."""
