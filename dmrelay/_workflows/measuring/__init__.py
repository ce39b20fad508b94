"""What `sweep`, `send` and `live` share: the link, soundings, and measuring at the nodes."""
