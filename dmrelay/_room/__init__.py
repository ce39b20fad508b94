"""Real antennas in a real room, for the emulator and the simulated array.

This is hidden state: the solver, the model, the driver and the receiver never import it.
"""
