"""Recordings of I and Q, as other tools write them."""
