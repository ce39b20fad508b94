"""Weights as other tools save them."""

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from dmrelay._design import Design, load_design
from dmrelay._errors import InputError

BOTH = np.random.default_rng(0).standard_normal((3, 4, 2)).view(complex)[..., 0] * [1, 1e-7, 1, 30]
W, F = BOTH[:, :3], BOTH[:, 3:]


def table(cell, delimiter=",", header="", label=lambda row: []):
    rows = ([*label(n), *(cell(z) for z in row.tolist())] for n, row in enumerate(BOTH))
    return header + "".join(delimiter.join(row) + "\n" for row in rows)


def matlab(z):
    return f"{z.real:.15g}{z.imag:+.15g}i"


def check(path):
    design = load_design(path)
    np.testing.assert_allclose(design.W, W, rtol=1e-12)
    np.testing.assert_allclose(design.an_weights, F, rtol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        table(matlab),
        table(matlab).replace("\n", ",checked\n"),
        table(matlab, header="element,w1,w2,w3,f\n", label=lambda n: [str(n + 1)]),
        table(matlab, "\t", "% weights\nw1\tw2\tw3\tf\n"),
        table(lambda z: matlab(z).replace(".", ","), ";", "sep=;\n"),
        table(lambda z: f'"{matlab(z).replace(".", ",")}"'),
        table(lambda z: f"{z.real} {'-+'[z.imag > 0]} {abs(z.imag)}i", "   "),
        table(lambda z: f"{z.real} {'-+'[z.imag > 0]} {abs(z.imag)}im"),
        table(lambda z: f" ({z.real:.18e}+{z.imag:.18e}j)", " "),
        table(str, header="0,1,2,3\n"),
        table(str, header=",0,1,2,3\n", label=lambda n: [str(n)]),
        table(matlab, label=lambda n: [f"element {n}"]),
        table(
            lambda z: f"{z.real},{z.imag}", header=",".join(f"re{n},im{n}" for n in range(4)) + "\n"
        ),
    ],
)
def test_a_matrix_as_text(text, tmp_path):
    (tmp_path / "w.csv").write_text(text, "utf-8-sig", newline="\r\n")
    check(tmp_path / "w.csv")


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("w.npy", lambda path: np.save(path, BOTH)),
        ("w.txt", lambda path: np.savetxt(path, BOTH)),
        ("w.npz", lambda path: np.savez(path, W, F)),
        ("w.npz", lambda path: np.savez(path, weights=BOTH)),
        ("w.npz", lambda path: np.savez(path, W=W, F=F.ravel(), rate=2.0)),
        ("w.mat", lambda path: savemat(path, {"W": W, "F": F.ravel(), "f": 2.4e9, "scheme": 3})),
        (
            "w.mat",
            lambda path: savemat(path, {"d": {"W": W, "an_weights": F}}, do_compression=True),
        ),
        ("w.mat", lambda path: savemat(path, {"weights": BOTH, "N": 3}, format="4")),
        ("w.mat", lambda path: savemat(path, {"W": BOTH})),
    ],
)
def test_arrays_by_name_or_as_one_matrix(name, save, tmp_path):
    save(tmp_path / name)
    check(tmp_path / name)


@pytest.mark.parametrize("suffix", [".mat", ".npy", ".csv", ".npz"])
def test_a_design_is_saved_as_its_name_says(suffix, tmp_path):
    Design(W, F, "mine.py:f", scheme_sha256=64 * "a").save(path := tmp_path / f"w{suffix}")
    design = load_design(path)
    np.testing.assert_array_equal(np.hstack([design.W, design.an_weights]), BOTH)
    if suffix == ".mat":
        np.testing.assert_array_equal(loadmat(path)["an_weights"], F)
        assert (design.scheme, design.scheme_sha256) == ("mine.py:f", 64 * "a")


def test_a_first_column_of_real_weights_is_no_index(tmp_path):
    (tmp_path / "w.csv").write_text("0,1i,2i\n1,0,3i\n")
    np.testing.assert_array_equal(load_design(tmp_path / "w.csv").W, [[0, 1j], [1, 0]])


def test_text_that_is_not_understood_is_quoted(tmp_path, caplog):
    (tmp_path / "w.csv").write_text("# the noise comes first\nv,x,x\n1i,2,3\n4,5,6")
    load_design(tmp_path / "w.csv")
    assert all(text in caplog.text for text in ("[W F]", "'v'", "noise comes first"))


def test_the_columns_that_are_named_w_are_w(tmp_path):
    (tmp_path / "w.csv").write_text("var,w1,w2\n7,1i,2\n8,3,4")
    assert load_design(tmp_path / "w.csv").an_weights.tolist() == [[7], [8]]


def test_a_square_matrix_has_no_noise_and_says_so(tmp_path, caplog):
    np.save(tmp_path / "w.npy", W)
    assert not load_design(tmp_path / "w.npy").an_weights.any()
    assert "no artificial noise" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(lambda z: f"{z.real},{z.imag}"), "real and imaginary parts in either order"),
        (table(matlab, label=lambda n: [str(n + 1)]), "may number the rows, or hold weights"),
        ("x_m,w1,w2\n0,1i,2\n0.06,3,4\n", "'x_m' belongs to neither W nor F"),
        ("n,x_m,w_re,w_im\n0,0,1,2\n1,0.06,3,4\n2,0.12,5,6\n", "not one vector"),
        ("1i,2,3\n4,#N/A,6\n", "line 2, column 2: '#N/A' is not a number"),
        ("1i,2,3\n4,5\n", "line 2 has 2 numbers"),
        ("1i,2\n3,4\n5,6\n", r"3 x 2. Give \[W F\]"),
        ("1i,2,3\n4,NaN,6\n", "line 2, column 2: 'NaN' is not a number"),
        ("1,2,3\n4,(5),6\n", r"'\(5\)' is not a number"),
        ("f,w2,w1\n1i,2,3\n4,5,6\n", "'w1' is out of order"),
        ("re1,im1,re2\n1,2,3\n4,5,6\n", "do not pair up"),
        ("no numbers\n", "numbers"),
    ],
)
def test_text_that_leaves_doubt_is_refused(text, message, tmp_path):
    (tmp_path / "w.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load_design(tmp_path / "w.csv")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"W": W, "Omega": F @ F.conj().T}, r"an_weights is missing: it holds W, Omega.*F F\^H"),
        ({"A": W, "B": F}, "W is missing: it holds A, B"),
        ({"a": {"W": W, "F": F}, "b": {"W": W, "F": F}}, "both a.W and b.W"),
    ],
)
def test_variables_that_leave_doubt_are_refused(variables, message, tmp_path):
    savemat(tmp_path / "w.mat", variables)
    with pytest.raises(InputError, match=message):
        load_design(tmp_path / "w.mat")
