import contextlib
import socket
import time
from pathlib import Path

import numpy as np
import pytest
import serial

from firmware_sim import Simulator
from tests.firmware_sim.test_amptek import OK, READ, START, STATUS, STOP, packet
from tests.support.simulator import wait_for

# pyserial's RFC 2217 client still calls Thread.setDaemon.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")


def opened(sim):
    return serial.serial_for_url(sim.url, timeout=60)


def ask(port, request, size):
    port.write(bytes.fromhex(request))
    return port.read(size)


def counts_in(reply):
    return (np.frombuffer(reply[6:-66], np.uint8).reshape(-1, 3) @ [1, 1 << 8, 1 << 16]).tolist()


def address(sim):
    return "127.0.0.1", int(sim.url.rpartition(":")[2])


@pytest.mark.parametrize("transport", ["pty", "tcp", "rfc2217"])
def test_a_whole_spectrum_arrives_on_a_fast_clock(transport):
    with Simulator(transport=transport, speed=1e5, faults={"split": 1}) as sim, opened(sim) as port:
        assert ask(port, packet(0x20, 4, b"PRER=3600;MCAE=ON;").hex(), 8) == OK
        wait_for(lambda: not sim.truth(spectra=False)["running"])
        reply = ask(port, READ, 24_648)
        assert ask(port, packet(0xF1, 0x7F, bytes(range(256))).hex(), 264)[6:-2] == bytes(range(256))
    (true,) = sim.truth()["measurements"]
    assert (counts_in(reply), true["real_s"]) == (true["counts"], 3600)


@pytest.mark.parametrize("transport", ["pty", "tcp"])
def test_it_counts_on_while_unplugged(transport):
    with Simulator(transport=transport, speed=0) as sim:
        with opened(sim) as port:
            assert ask(port, START, 8) == OK
            sim.unplug()
            with pytest.raises(serial.SerialException):
                ask(port, STATUS, 72)
        with pytest.raises(serial.SerialException), opened(sim) as port:
            ask(port, STATUS, 72)
        sim.advance(5)
        sim.plug()
        with opened(sim) as port:
            assert int.from_bytes(ask(port, STATUS, 72)[26:30], "little") == 5000


def test_the_reboot_and_unplug_faults():
    with Simulator(speed=0, unplug_s=0.05) as sim:
        with opened(sim) as port:
            ask(port, START, 8)
            sim.advance(1)
            sim.inject("reboot")
            port.write(bytes.fromhex(STATUS))
            wait_for(lambda: sim.truth()["faults"])
            assert ask(port, STATUS, 72)[6:30] == bytes(24)
            sim.inject("unplug")
            with pytest.raises(serial.SerialException):
                ask(port, STATUS, 72)
        wait_for(Path(sim.url).exists)
        with opened(sim) as port:
            assert ask(port, STOP, 8) == OK
    assert [fault["name"] for fault in sim.truth()["faults"]] == ["reboot", "unplug"]
    assert sim.truth()["measurements"][0]["ended"] == "reboot"


def test_half_a_request_is_forgotten_after_a_gap():
    with Simulator(speed=0) as sim, opened(sim) as port:
        port.write(bytes.fromhex(STOP + "F5FA2004000A"))
        assert port.read(8) == OK
        wait_for(lambda: not sim._firmware.buffer)
        assert ask(port, STOP, 8) == OK


def test_pacing_is_never_faster_than_the_baud_rate():
    with Simulator(detector="nai", paced=True) as sim, opened(sim) as port:
        began = time.monotonic()
        assert len(ask(port, READ, 3144)) == 3144
        assert time.monotonic() - began >= 3144 * 10 / 115_200


def test_a_stream_flows_unasked_and_follows_the_source():
    with Simulator("opengamma", speed=0, source="cs137") as sim, opened(sim) as port:
        assert ask(port, "0A", 4) == b"\r\n> "
        sim.set_source("k40")
        sim.set_detector("labr")
        sim.set_rate(300)
        sim.advance(2)
        events = np.array(port.readline()[:-3].split(b";"), dtype=int)
    assert 450 < events.size < 750
    assert np.sum(abs(events * 3000 / 4096 - 1461) < 40) > 0.15 * events.size


def test_tcp_serves_one_host_and_the_next_gets_none_of_its_replies():
    with Simulator(transport="tcp", stall_s=600) as sim:
        with socket.create_connection(address(sim), 60) as first:
            sim.inject("stall")
            first.sendall(bytes.fromhex(STATUS))
            wait_for(lambda: sim.truth()["faults"])
            with socket.create_connection(address(sim), 60) as second:
                assert second.recv(1) == b""
        with socket.create_connection(address(sim), 60) as third:
            third.sendall(bytes.fromhex(STOP))
            assert third.recv(100) == OK


def test_udp_serves_one_source_port_until_it_falls_silent():
    with contextlib.ExitStack() as stack:
        sim = stack.enter_context(Simulator(transport="udp", detector="nai", speed=0))
        first, second = (stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))

        def exchange(host, request, replies=1):
            host.settimeout(60)
            host.sendto(bytes.fromhex(request), address(sim))
            return [host.recv(9999) for _ in range(replies)]

        assert exchange(first, "0102") == [bytes.fromhex("F5FAFF010000FD11")]
        assert [len(datagram) for datagram in exchange(first, READ, 7)] == [520] * 6 + [24]
        assert exchange(first, "F5FAF0200000FD01") == [OK]
        exchange(second, STATUS, 0)
        assert exchange(first, STOP) == [bytes.fromhex("F5FAFF0C0000FD06")]
        sim.advance(16)
        assert exchange(second, "F5FAF0220000FCFF") == [OK]
        sim.advance(1000)
        exchange(first, STATUS, 0)
        assert exchange(second, STOP) == [OK]
        assert "status" not in sim.truth()["requests"]


def test_only_a_dead_simulators_link_is_replaced(tmp_path):
    link = tmp_path / "tty"
    link.symlink_to("/dev/pts/99999")
    with Simulator(link=link):
        assert link.is_char_device()
        with pytest.raises(OSError, match="in use"):
            Simulator(link=link).start()
    link.write_text("mine")
    with pytest.raises(FileExistsError):
        Simulator(link=link).start()
    assert link.read_text() == "mine"


def test_32_devices_in_one_process():
    with contextlib.ExitStack() as stack:
        sims = [stack.enter_context(Simulator(speed=0, seed=seed, keep=1)) for seed in range(32)]
        for sim in sims:
            port = stack.enter_context(opened(sim))
            ask(port, START, 8)
            sim.advance(1)
            assert counts_in(ask(port, READ, 24_648)) == sim.truth()["measurements"][0]["counts"]
