import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy.io import savemat

from dmrelay import InputError
from dmrelay._files.matrices import read_matrices


def test_structs_and_cells_are_flattened_and_types_kept(tmp_path):
    cell = np.array([np.ones(2), np.zeros(3)], object)
    savemat(tmp_path / "a.mat", {"s": {"W": 1j * np.eye(2)}, "c": cell, "b": np.int16([1, 2])})
    arrays = read_matrices(tmp_path / "a.mat")
    assert {name: array.tolist() for name, array in arrays.items()} == {
        "s.W": [[1j, 0], [0, 1j]],
        "c.1": [[1, 1]],
        "c.2": [[0, 0, 0]],
        "b": [[1, 2]],
    }
    assert arrays["b"].dtype == np.int16


def test_a_pickle_is_refused_unless_it_is_not_wanted(tmp_path):
    np.savez(tmp_path / "a.npz", W=np.eye(2), notes={"a": 1})
    assert list(read_matrices(tmp_path / "a.npz", wanted=["w"])) == ["W"]
    with pytest.raises(InputError, match="pickle"):
        read_matrices(tmp_path / "a.npz")


@pytest.mark.parametrize("name", ["a.mat", "a.npz"])
def test_the_limit_holds_for_what_a_file_unpacks_to(name, tmp_path):
    savemat(tmp_path / "a.mat", {"x": np.zeros(200_000)}, do_compression=True)
    np.savez_compressed(tmp_path / "a.npz", x=np.zeros(200_000))
    with pytest.raises(InputError, match="larger than the limit of 1 MiB"):
        read_matrices(tmp_path / name, 1 << 20)


@pytest.mark.parametrize("name", ["a.mat", "a.npz", "a.npy"])
def test_a_file_that_is_cut_short_is_refused(name, tmp_path):
    savemat(tmp_path / "a.mat", {"x": np.ones(20)})
    np.savez(tmp_path / "a.npz", x=np.ones(20))
    np.save(tmp_path / "a.npy", np.ones(20))
    whole = (tmp_path / name).read_bytes()
    for length in (0, 10, 100, 140, len(whole) - 8):
        (tmp_path / name).write_bytes(whole[:length])
        with pytest.raises(InputError, match=name):
            read_matrices(tmp_path / name)


def test_matlabs_hdf5_says_how_to_save(tmp_path):
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF")
    with pytest.raises(InputError, match="'-v7'"):
        read_matrices(tmp_path / "a.mat")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_workers_of_a_user_s_pool_read_matlabs_files_too(tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"x": 3})
    assert read_matrices(path)["x"] == 3
    forking = multiprocessing.get_context("fork")
    with forking.Pool(1) as pool:
        assert pool.apply_async(read_matrices, [path]).get(60)["x"] == 3
    with ProcessPoolExecutor(1, forking) as pool:
        assert pool.submit(read_matrices, path).result(60)["x"] == 3


@pytest.mark.parametrize("compressed", [False, True])
def test_no_damaged_byte_crashes_the_reader(compressed, tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"s": {"W": 1j * np.eye(2), "note": "text"}}, do_compression=compressed)
    whole = path.read_bytes()
    refused = 0
    for place in range(128, len(whole)):
        path.write_bytes(whole[:place] + b"\x7b" + whole[place + 1 :])
        try:
            read_matrices(path)
        except InputError:
            refused += 1
    assert refused > 100
