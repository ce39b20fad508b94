"""The sweep: BER against angle, and secrecy at the nodes."""
