"""A receiver for any signal whose bits are known, with no preamble, and a finder of frames."""
