"""An array whose field is known in every direction, and its files as each tool writes them."""

import numpy as np

from dmrelay import Response

HZ = 2.45e9
PHI = np.arange(0, 361, 10.0)
THETA = np.arange(0, 181, 30.0)
PLACES = np.array([[-0.5, 0, 0], [0, 0.2, 0.1], [0.45, 0, 0.3]])  # wavelengths at HZ


def field(theta_deg, phi_deg, hz=HZ):
    """The stronger polarisation, with the elements on the last axis."""
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    towards = np.stack(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1
    )
    level = (2 + towards[..., 1:2]) * [0.2, 0.3, 0.25]
    return level * np.exp(2j * np.pi * hz / HZ * towards @ PLACES.T)


def weak(gains):
    return 0.03 * np.roll(gains, 1, axis=0).conj()


GAINS = field(90, PHI)
DB, DEG = 20 * np.log10(np.abs(GAINS)), np.degrees(np.angle(GAINS))


def assert_reads_as(response, gains=GAINS, angles_deg=PHI):
    expected = Response.from_rows("expected", angles_deg, gains)
    np.testing.assert_allclose(response.angles_deg, expected.angles_deg, atol=1e-6)
    np.testing.assert_allclose(response.gains, expected.gains, atol=1e-6)


def rows(*columns, separator=" "):
    table = np.column_stack([np.ravel(c) if np.ndim(c) != 2 else c for c in columns])
    return "".join(separator.join(f"{x:.9g}" for x in row) + "\n" for row in table)


def pairs(first, second):
    return np.stack([first, second], -1).reshape(len(first), -1)


def sphere(n, hz=HZ, *, theta_first, theta=THETA, phi=PHI):
    """Theta, phi and the four parts of the field, with one or the other angle changing faster."""
    theta, phi = (
        g.ravel() for g in np.meshgrid(theta, phi, indexing="xy" if theta_first else "ij")
    )
    strong = field(theta, phi, hz)[:, n]
    return theta, phi, np.column_stack([strong, weak(strong)]).view(float)


def ffd(n, frequencies=(HZ,), separator=" "):
    text = f"0 180 {len(THETA)}\n0 360 {len(PHI)}\n".replace(" ", separator)
    text += f"Frequencies {len(frequencies)}\n" if frequencies else ""
    for hz in frequencies or [HZ]:
        text += f"Frequency {hz:e}\n" if frequencies else ""
        text += rows(sphere(n, hz, theta_first=False)[2], separator=separator)
    return text


def ffs(n, frequencies=(HZ,)):
    text = "// CST Farfield Source File\n \n// Version:\n3.0 \n\n// Data Type\nFarfield \n\n"
    text += f"// #Frequencies\n{len(frequencies)} \n\n// Position\n0 0 0 \n\n"
    text += "// Radiated/Accepted/Stimulated Power , Frequency \n"
    text += "".join(f"0.4 \n0.45 \n0.5 \n{hz:e} \n\n" for hz in frequencies)
    for hz in frequencies:
        theta, phi, parts = sphere(n, hz, theta_first=True)
        text += f"\n// >> Total #phi samples, total #theta samples\n{len(PHI)} {len(THETA)}\n\n"
        text += "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi): \n"
        text += rows(phi, theta, parts)
    return text


def ffe(n, frequencies=(HZ,), configuration="Standard1"):
    text = "##File Type: Far Field\n##File Format: 8\n** File exported by a test\n"
    names = "Theta Phi Re(Etheta) Im(Etheta) Re(Ephi) Im(Ephi) Gain(Theta) Gain(Phi) Gain(Total)"
    for hz in frequencies:
        theta, phi, parts = sphere(n, hz, theta_first=True)
        text += f"\n#Configuration Name: {configuration}\n#Request Name: FarField1\n"
        text += f"#Frequency:   {hz:.8E}\n#Coordinate System: Spherical\n"
        text += f"#No. of Theta Samples: {len(THETA)}\n#No. of Phi Samples: {len(PHI)}\n"
        text += "#No. of Header Lines: 1\n#" + "".join(f'  "{name}"' for name in names.split())
        text += "\n" + rows(theta, phi, parts, np.ones((len(phi), 3)))
    return text


def cst_plot(n, total="Dir.", unit="dBi", level=lambda x: 20 * np.log10(x), **angles):
    theta, phi, parts = sphere(n, theta_first=True, **angles)
    strong, other = parts.view(complex).T
    text = f"Theta [deg.]  Phi   [deg.]  Abs({total})[{unit:6}]   Abs(Cross)[{unit:6}]  "
    text += f"Phase(Cross)[deg.]  Abs(Copol)[{unit:6}]Phase(Copol)[deg.]  Ax.Ratio[      ]  \n"
    polar = [x for e in (other, strong) for x in (level(abs(e)), np.angle(e, deg=True) % 360)]
    return text + "-" * 150 + "\n" + rows(theta, phi, level(abs(strong)), *polar, abs(other))


def hfss_report(n, frequencies=(HZ,)):
    """The second element's report is in mV, as HFSS scales each by its size."""
    unit, scale = ("mV", 1e3) if n == 1 else ("V", 1)
    parts = (f'"{part}(rE{axis}) [{unit}]"' for axis in ("Theta", "Phi") for part in ("re", "im"))
    text = f'"Freq [GHz]","Phi [deg]","Theta [deg]",{",".join(parts)}\n'
    for hz in frequencies:
        theta, phi, parts = sphere(n, hz, theta_first=True)
        text += rows(np.full(len(phi), hz / 1e9), phi, theta, scale * parts, separator=",")
    return text


def nec(n, frequencies=(HZ,)):
    """In fixed widths, so that numbers touch, and with no sense of polarisation in a null."""
    text = "\n   NUMERICAL ELECTROMAGNETICS CODE (NEC-2D)\n"
    for hz in frequencies:
        text += f" - - FREQUENCY - -\n\n FREQUENCY= {hz / 1e6:.4E} MHZ\n"
        text += " - - - ANTENNA INPUT PARAMETERS - - -\n  1.0 2.0 3.0\n"
        text += " - - - RADIATION PATTERNS - - -\n\n THETA  PHI\n DEGREES DEGREES\n"
        for theta, phi, parts in zip(*sphere(n, hz, theta_first=True), strict=True):
            polar = (f"{abs(e):15.8E}{np.angle(e, deg=True):12.6f}" for e in parts.view(complex))
            text += f"{theta:8.2f}{phi:9.2f} -999.99-999.99   -4.87   .00000  -90.00"
            text += f" {'LINEAR' * bool(theta):6}{''.join(polar)}\n"
        text += "\n   - - NORMALIZED GAIN - -\n   0.00   0.00  -3.00\n"
    return text
