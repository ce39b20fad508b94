"""The commands by name. Listing them here spares the help page a second of imports."""

SUMMARY = "Directional modulation on a relay: solve, stream, and measure BER against angle."
VERSION_HELP = "Print the version."

PANELS = {
    "Measure": {
        "sweep": "Measure secrecy, harvest and BER against angle, and compare with the model.",
        "live": "Follow a moving receiver, and show in a browser who can read the message.",
        "send": "Send a file in secret, with no key.",
        "survey": "Sound a room with a carried probe, and write its table of channels.",
        "demod": "Count the bit errors in a recording from any tool.",
        "report": "Write a run's report again, finished or not, and its plots for a paper.",
        "compare": "Compare the measured secrecy, harvest and BER of several runs.",
        "replay": "Count a run again from its recordings.",
    },
    "Design": {
        "solve": "Design the relay's weights, or rate your own, and print what they achieve.",
        "antenna": "Say how an array's files were read, and plot each element's level and phase.",
        "init": "Write a commented scenario and bench to start from.",
        "study": "Solve a grid of scenarios and schemes, and try the designs on random channels.",
        "figures": "Draw the paper's figures, each with a CSV.",
    },
    "Radios": {
        "calibrate": "Measure each element's gain, phase and delay. This transmits.",
        "doctor": "Check the libraries and a bench, and say what to fix.",
        "emulate": "Serve emulated radios on this computer, until Ctrl-C.",
        "silence": "Turn transmitters off, as after a sweep that was killed outright.",
    },
    "Streams": {
        "array": "Offer the simulated array, or calibrated radios, to any ZeroMQ client.",
        "export": "Write the relay's N-channel transmit waveform as SigMF.",
        "flowgraphs": "Copy out the GNU Radio flowgraphs, to open and change.",
        "serve": "Feed flowgraphs that you run from the editor, and count their bit errors.",
    },
}
_SHARED_MODULES = {"report": "runs", "compare": "runs", "replay": "runs", "figures": "study"}

MODULES = {
    name: f"dmrelay._cli.commands.{_SHARED_MODULES.get(name, name)}"
    for commands in PANELS.values()
    for name in commands
}
