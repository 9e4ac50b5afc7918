import re
import struct
import zlib

import numpy as np
import pytest

from firmware_sim import DETECTORS, Detector, Recording
from firmware_sim.firmware.atomspectra import frames
from tests.firmware_sim.bench import Bench

OK = bytes.fromhex("FFFE032D6F6B0D0A4471A5")
SHOW = "FFFE032D73686FF75BA5"


def command(text):
    return frames(3, [text.encode()])[0]


def decoded(data):
    bodies = re.findall(rb"\xff\xfe([^\xfe\xa5]*)\xa5", data)
    plain = [re.sub(rb"\xfd(.)", lambda m: bytes([m[1][0] ^ 255]), body, flags=re.S) for body in bodies]
    return [(body[0], body[1:-2]) for body in plain]


def histogram(data):
    return np.frombuffer(b"".join(payload[2:] for kind, payload in decoded(data) if kind == 1), "<u4")


def text(bench, request):
    return decoded(bench.ask(command(request)))[-1][1].decode()


def test_frame_vectors():
    assert frames(1, [struct.pack("<H3I", 64, 254, 165, 253)]) == [
        bytes.fromhex("FFFE01 4000 FD01000000 FD5A000000 FD02000000 9102A5")
    ]
    assert frames(4, [struct.pack("<IHIII", 10, 5, 250, 3, 0)]) == [
        bytes.fromhex("FFFE04 0A000000 0500 FA000000 03000000 00000000 E8C7A5")
    ]


@pytest.mark.parametrize(
    "request_",
    [
        "FFFE032D6D6F646520303753A5",
        "FFFE032D7374617E5FA5",
        "FFFE032D737461202D730497A5",
        "FFFE032D73746FFF9BA5",
        "FFFE032D73746FFD009BA5",
        "FF FE0301 FFFE032D727374EC60A5",
    ],
)
def test_command_vectors_whole_and_a_byte_at_a_time(request_):
    bench = Bench("atomspectra")
    assert bench.ask(request_) == OK
    assert b"".join(bench.ask(bytes([byte])) for byte in bytes.fromhex(request_)) == OK


def test_a_bad_crc_gets_silence_and_a_bad_command_an_error():
    bench = Bench("atomspectra")
    assert bench.ask("FFFE032D7374617E5EA5") == b""
    assert text(bench, "-xyz") == text(bench, "-sta soon") == "-err\r\n"


def test_calibration_vector():
    words = (
        "BFF9A132 C1ADF2A0 3FD9122C 8C25CFDF 3EED426C 1F771B10 BE15ECCE 34854003 00000000 00000000 DF786A7E"
    )
    terms = struct.unpack(">4d", bytes.fromhex(words)[:32])
    bench = Bench("atomspectra", spectra=[Recording([1], calibration=terms)])
    reply = decoded(bench.ask("FFFE032D63616CB0CFA5"))[0][1].decode()
    assert len(reply) == 400
    assert reply.split("\r\n")[:11] == words.split()
    lines = text(Bench("atomspectra", options={"calibration": "none"}), "-cal").split()
    assert zlib.crc32("".join(lines[:10]).encode()) != int(lines[10], 16)


def test_sweeps_are_first_incomplete_then_whole_but_never_frozen():
    bench = Bench("atomspectra")
    assert bench.wait(5) == b""
    bench.ask(command("-sta"))
    sweeps = [bench.wait(1) for _ in range(3)]
    assert histogram(sweeps[0]).size < histogram(sweeps[2]).size == 8192
    assert [kind for kind, _ in decoded(sweeps[2])] == [1] * 128 + [4]
    assert struct.unpack_from("<I", decoded(sweeps[2])[-1][1]) == (3,)
    true = bench.measurement()["counts"]
    assert np.all(histogram(sweeps[2]) <= true)
    assert histogram(sweeps[2]).sum() < true.sum()
    assert text(bench, "-stt") == text(bench, "-sho") == "-ok collecting\r\n"
    bench.ask(command("-sto"))
    assert bench.wait(5) == b""
    assert np.array_equal(histogram(bench.ask(SHOW)), true)


def test_the_published_live_time_formula_follows_the_truth():
    bench = Bench("atomspectra", rate=1e5)
    bench.ask(command("-sta 100 -r -s"))
    assert bench.wait(500) == b""
    line = decoded(bench.ask("FFFE032D696E66153AA5"))[0][1].decode()
    assert line.startswith("VERSION 13 RISE 11 FALL 27 NOISE 20 F 14000000.00 ")
    sweep = bench.ask(SHOW)
    elapsed, _, _, rejected, _ = struct.unpack("<IHIII", decoded(sweep)[-1][1])
    assert elapsed == 100
    live = elapsed - (int(histogram(sweep).sum()) + rejected) * 39 / 14e6
    assert live == pytest.approx(bench.measurement()["live_s"], rel=1e-3)


def test_the_last_channel_collects_over_range_pulses():
    nai = DETECTORS["nai"]
    piling = Detector("scintillator", 1024, 1500.0, nai.fwhm_kev, pile_up_s=1e-6, source="co60")
    bench = Bench("atomspectra", detector=piling, rate=1e5)
    bench.ask(command("-sta -s"))
    bench.wait(1)
    counts = histogram(bench.ask(SHOW))
    assert counts[-1] > 100 * counts[-100:-1].mean()


def test_variants():
    slow = Bench("atomspectra", options={"baud": "115200"})
    assert text(slow, "-sta").startswith("Warning: silent mode forced due to low interface speed-ok")
    assert slow.wait(3) == b""
    odd = Bench(
        "atomspectra",
        options={"statistics": "first", "statistics_bytes": "10", "chunk": "256", "ok": "plain"},
    )
    assert [(kind, len(payload)) for kind, payload in decoded(odd.ask(SHOW))] == [(4, 10)] + [(1, 1026)] * 32
    assert text(odd, "-sto") == "ok\r\n"
    lost = Bench("atomspectra", options={"tuning": "lost"})
    lost.ask(command("-sta"))
    lost.wait(9)
    assert "RISE 0 FALL 0" in text(lost, "-inf")
    assert (lost.measurement()["real_s"], lost.measurement()["total_counts"]) == (9, 0)


def test_tuning_is_harmful_and_a_reboot_stops_acquisition():
    bench = Bench("atomspectra")
    for request in ("-sta", "-cal", "-U 200", "-cal 0 FFFFFFFF", "-tc on"):
        bench.ask(command(request))
    bench.ask(frames(0xF3, [b""])[0])
    assert bench.truth()["harmful"] == ["-U", "-cal", "-tc", "bootloader"]
    bench.firmware.reboot()
    assert "POT 200" in text(bench, "-inf")
    assert bench.wait(5) == b""
