"""The commands. Each is listed in `catalogue.py`, and imported only when it is run."""
