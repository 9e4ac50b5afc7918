import struct

import numpy as np
import pytest

from tests.firmware_sim.bench import Bench

START, CLEAR, WRITTEN = "6E000B001080C0001B43DA", "6E000B001080C0002C43C9", "6E0009001080C0003A"


def request(command, address, data):
    body = struct.pack("<HHI", command, 9 + len(data), address) + data
    return body + bytes([(1 - sum(body)) % 256])


def read(bench, word, size):
    return bench.ask(request(100, word | 1 << 22, struct.pack("<H", size)))[24:-1]


def write(bench, register, layout, value):
    bench.ask(request(110, 0xC08000 + register, struct.pack(layout, value)))


def timers(bench):
    real, live, real_fine, live_fine = struct.unpack("<IIHH", bench.ask("64000B00388040000C008E")[24:-1])
    return real / 100 + real_fine * 200e-9, live / 100 + live_fine * 200e-9


def spectrum(bench):
    return np.frombuffer(b"".join(read(bench, block * 8192, 16384) for block in range(4)), "<u4")


@pytest.mark.parametrize(
    ("request_", "data"),
    [
        ("64000B000F800000020001", b"\x00\x1e"),
        ("64000B0010800000020000", b"\x18\x43"),
        ("64000B00388040000C008E", bytes(12)),
        ("64000B0000004000004012", bytes(16384)),
    ],
    ids=["hardware", "control", "timers", "spectrum"],
)
def test_read_vectors(request_, data):
    bench, raw = Bench("labzy"), bytes.fromhex(request_)
    reply = bench.ask(raw)
    assert b"".join(bench.ask(bytes([byte])) for byte in b"\x07" + raw) == reply
    assert reply[:8] == struct.pack("<HH", 100, 25 + len(data)) + raw[4:8]
    assert (reply[24:-1], sum(reply) % 256) == (data, 1)
    assert bench.ask(raw[:-1] + b"\x77") == b""


def test_start_read_and_clear():
    bench = Bench("labzy")
    bench.wait(5)
    assert bench.ask(START) == bytes.fromhex(WRITTEN)
    bench.wait(12.3456)
    true = bench.measurement()
    assert np.array_equal(spectrum(bench), true["counts"])
    assert timers(bench) == pytest.approx((12.3456, true["live_s"]), abs=3e-7)
    assert bench.ask(CLEAR) == bytes.fromhex(WRITTEN)
    bench.wait(5)
    assert (spectrum(bench).sum(), timers(bench), read(bench, 0x8010, 2)) == (0, (0, 0), b"\x18\x43")
    assert bench.truth()["harmful"] == []


@pytest.mark.parametrize(
    ("control", "timer", "unit", "seconds"),
    [(0x4313, 0, "10ms", 176_400), (0x431B, 1, "10ms", 176_400), (0x4313, 0, "s", 17_640_000)],
)
def test_presets_drop_the_run_bits(control, timer, unit, seconds):
    bench = Bench("labzy", options={"preset_unit": unit}, detector="silicon")
    write(bench, 42, "<I", 17_640_000)
    write(bench, 16, "<H", control)
    for _ in range(3):
        bench.wait(0.6 * seconds)
        reached = timers(bench)[timer]
    assert reached == pytest.approx(seconds, abs=1e-6)
    assert read(bench, 0x8010, 2)[0] & 3 == 0


def test_the_timers_are_switched_and_reset_apart_from_the_spectrum():
    bench = Bench("labzy")
    write(bench, 16, "<H", 0x431A)
    bench.wait(3)
    assert (timers(bench)[0], spectrum(bench).sum()) == (3, 0)
    write(bench, 16, "<H", 0x431D)
    bench.wait(3)
    assert timers(bench)[0] == 0
    assert spectrum(bench).sum() > 5000


def test_a_blind_write_of_the_control_register_starts_the_pulser():
    bench = Bench("labzy", rate=0)
    write(bench, 16, "<H", 3)
    bench.wait(1)
    assert spectrum(bench).max() == spectrum(bench).sum() > 800
    assert bench.truth()["harmful"] == ["write control"]


def test_without_auto_increment_one_word_repeats():
    assert Bench("labzy").ask(request(100, 0x8010, b"\4\0"))[24:-1] == b"\x18\x43" * 2
