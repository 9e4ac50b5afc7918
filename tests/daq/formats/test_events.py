import numpy as np
import pytest

from daq.errors import InputError
from daq.formats.events import read_events, read_matrix


@pytest.mark.parametrize(
    "data",
    [
        b"  12  1500  7\n 3 4 0\n",
        b"# run 7, 2025\r\nx,y,dt\r\n12,1500,7\r\n\r\n3,4,0",
        b"Run 12\n\nx;y;dt\n12;1500;0,5\n;;\n3;4;1,5\n",
        b'"12","1500"\n"3","4"\n',
        b"12.0\t1500.0\n3.0\t4.0\n",
        "\ufeff12 1500\n3 4\n".encode("utf-16-le"),
    ],
)
def test_events_are_read_however_they_were_saved(tmp_path, data):
    (path := tmp_path / "events.txt").write_bytes(data)
    assert read_events(path, (2, 1)).tolist() == [[1500, 12], [4, 3]]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "no line with two numbers"),
        (b"5\n6\n", "no line with two numbers"),
        (b"1 2\n3\n", "line 2 has 1 columns"),
        (b"1 2\n3 x\n", "line 2, column 2"),
        (b"1 2\n-3 4\n", "line 2, column 1"),
        (b"1 2\n3.5 4\n", "whole number"),
        (b"1;2\n3.000;4\n", "thousands"),
        (b"1,2\n3,000,4\n", "line 2 has 3 columns"),
        (b"\x01\x00\x00\x02\x03\x04\x05", "binary"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, data, cause):
    (path := tmp_path / "events.txt").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_events(path, (1, 2))


def test_a_matrix_that_is_cut_short_or_holds_objects_is_refused(tmp_path):
    np.save(path := tmp_path / "m.npy", np.ones((9, 9)))
    path.write_bytes(path.read_bytes()[:-8])
    np.save(tmp_path / "o.npy", np.array([{}]))
    for name in ("m.npy", "o.npy", "none.npy"):
        with pytest.raises(InputError, match=name):
            read_matrix(tmp_path / name)
