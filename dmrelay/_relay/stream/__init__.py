"""Samples over ZeroMQ in GNU Radio's wire format, and GNU Radio as a child process."""
