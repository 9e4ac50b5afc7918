import errno
import os
import stat

import pytest

from daq.errors import InputError, PeakwatchError
from daq.files import atomic_file, refuse_overwriting, write_atomically


def test_replacing_keeps_the_mode_and_writes_through_a_link(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    write_atomically(link, "né")
    assert real.read_bytes() == "né".encode()
    assert link.is_symlink() and stat.S_IMODE(real.stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("fault", "seen"),
    [(OSError(errno.ENOSPC, "No space"), PeakwatchError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, fault, seen):
    path = tmp_path / "a"
    path.write_text("old")
    with pytest.raises(seen), atomic_file(path) as file:
        file.write(b"half")
        raise fault
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_atomically(pipe, b"through")
    assert os.read(reader, 99) == b"through" and pipe.is_fifo()
    os.close(reader)


def test_a_wrong_place_is_the_users_mistake(tmp_path):
    with pytest.raises(InputError, match="folder does not exist"):
        write_atomically(tmp_path / "no" / "file", "")
    with pytest.raises(InputError, match="is a folder"):
        write_atomically(tmp_path, "")


def test_an_input_is_recognised_under_another_name(tmp_path):
    (source := tmp_path / "a").touch()
    os.link(source, tmp_path / "b")
    refuse_overwriting(tmp_path / "c", [source])
    with pytest.raises(InputError, match="also an input"):
        refuse_overwriting(tmp_path / "b", [tmp_path / "gone", source])
