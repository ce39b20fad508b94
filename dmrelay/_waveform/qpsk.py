"""QPSK's mapping as plain functions."""

from dmrelay._modulation import QPSK

modulate, decide = QPSK.modulate, QPSK.decide
