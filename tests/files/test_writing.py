import csv
import errno
import os

import numpy as np
import pytest

from dmrelay._errors import DeviceError, InputError
from dmrelay._files.atomic import write_atomically
from dmrelay._files.spreadsheet import write_csv


def test_text_stays_text_and_numbers_keep_their_digits(tmp_path):
    texts = ["=1+1", " @SUM(A1)", "-2+3", "\t+x", 'a,"b"\nc', "plain"]
    numbers = [np.float64(-0.1) / 3, -7, None, np.nan, np.True_, 1e-300]
    write_csv(tmp_path / "table.csv", ["=name", "value"], zip(texts, numbers, strict=True))
    with (tmp_path / "table.csv").open(newline="") as file:
        names, values = zip(*csv.reader(file), strict=True)
    assert names == ("'=name", "'=1+1", "' @SUM(A1)", "'-2+3", "'\t+x", 'a,"b"\nc', "plain")
    assert values == ("value", repr(-0.1 / 3), "-7", "", "", "true", "1e-300")


def test_a_full_disk_keeps_the_old_file_and_leaves_no_draft(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write_atomically(tmp_path / "a.txt", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(DeviceError, match=r"a\.txt: cannot write"):
        write_atomically(tmp_path / "a.txt", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_folder_in_the_way_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="Choose another path"):
        write_atomically(tmp_path, "text")


def test_a_link_and_a_pipe_are_written_through_and_not_replaced(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "target")
    write_atomically(tmp_path / "link", "text")
    assert (tmp_path / "target").read_text() == "text"

    os.mkfifo(tmp_path / "pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_atomically(tmp_path / "pipe", "text")
        assert reader.read() == "text"


def test_nobody_else_can_read_a_private_file_or_its_draft(tmp_path, monkeypatch):
    modes = []
    monkeypatch.setattr(os, "fsync", lambda file: modes.append(os.fstat(file).st_mode & 0o777))
    write_atomically(tmp_path / "secret", "text", private=True)
    assert modes == [0o600]
    assert (tmp_path / "secret").stat().st_mode & 0o777 == 0o600


def test_a_linked_folder_that_does_not_exist_yet_is_made(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "folder")
    write_atomically(tmp_path / "link" / "a.txt", "text")
    assert (tmp_path / "folder" / "a.txt").read_text() == "text"
