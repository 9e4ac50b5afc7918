import json
import re

import numpy as np
import pytest

from firmware_sim import Recording
from tests.firmware_sim.bench import Bench


def numbers(line):
    assert line.endswith(b";\r\n")
    return np.array(line[:-3].split(b";"), dtype=int)


def info(bench, label):
    return re.search(rf"\[#\] {label}:\s+(\S+)", bench.ask(b"read info\n").decode())[1]


def polled(bench):
    lines = bench.ask(b"read spectrum\n").decode().split("\r\n")
    assert lines[1:3] == ["", "[#] Pulse height histogram:"]
    assert "\n" in lines[-2]
    return np.array(lines[3:-3], dtype=int)


@pytest.mark.parametrize(
    ("typed", "answer"),
    [
        ("set out spectrum\n", "set out spectrum\r\n[#] Set serial output mode to spectrum histogram.\r\n> "),
        ("set out off\r\n", "set out off\r\n[#] Disabled serial outputs.\r\n> \r\n> "),
        ("set mode energy\r", "set mode energy\r\n[#] Enabled energy measuring mode.\r\n> "),
        ("set averaging 4\n", "set averaging 4\r\n[#] Set measurement averaging to 4.\r\n> "),
        ("set trng x\n", "set trng x\r\n[!] Invalid input 'x'.\r\n[!] Must be 'on' or 'off'.\r\n> "),
        ("Help\n", "Help\r\nCommand not found.\r\nType 'help' for a list of commands.\r\n> "),
        ("reb\x03\n", "reb^C\r\n> \r\n> "),
        (
            "reset spectrums\n",
            "reset spectrums\r\n[#] Resetting spectrum...\r\n[#] Successfully reset spectrum!\r\n> ",
        ),
    ],
)
def test_the_shell_whole_and_a_byte_at_a_time(typed, answer):
    bench = Bench("opengamma")
    assert bench.ask(typed.encode()).decode() == answer
    assert b"".join(bench.ask(key.encode()) for key in typed).decode() == answer


def test_events_add_up_to_the_histogram_and_a_quiet_second_has_no_line():
    bench = Bench("opengamma")
    events = np.concatenate([numbers(bench.wait(1.5)) for _ in range(3)])
    assert np.array_equal(np.bincount(events, minlength=4096), bench.measurement()["counts"])
    assert np.array_equal(polled(bench), bench.measurement()["counts"])
    assert 0 < np.sum(events == 0) < 50
    bench.sim.set_counting(False)
    assert bench.wait(1.5) == b""


def test_a_full_event_buffer_loses_its_batch_silently():
    bench = Bench("opengamma")
    assert numbers(bench.wait(26)).size == bench.measurement()["total_counts"] - 50_000


def test_the_histogram_stream_is_cumulative_and_not_atomic():
    bench = Bench("opengamma", options={"out": "spectrum"})
    first, second = numbers(bench.wait(2)), numbers(bench.wait(2))
    true = bench.measurement()["counts"]
    assert np.all((first <= second) & (second <= true))
    assert 0.9 * true.sum() < second.sum() < true.sum()


def test_out_off_freezes_the_histogram_unless_the_display_is_on():
    bench = Bench("opengamma", options={"out": "off"})
    assert bench.wait(5) == b""
    assert polled(bench).sum() == 0
    assert int(info(bench, "Total Pulses")) > 9000
    bench.ask(b"set display on\n")
    bench.wait(5)
    assert polled(bench).sum() > 9000


def test_info_outlasts_a_reset_and_its_runtime_wraps():
    bench = Bench("opengamma", options={"out": "spectrum"})
    assert info(bench, "Average Dead Time") == "n/a"
    bench.wait(2**32 / 1000 + 5)
    total = bench.measurement()["total_counts"]
    bench.ask(b"reset spectrum\n")
    assert info(bench, "Runtime") == "5.00"
    assert int(info(bench, "Total Pulses")) == total % 2**32 != total
    assert "10 µs" in bench.ask(b"read info\n").decode()


def test_only_changed_settings_write_flash_and_they_outlast_a_reboot():
    bench = Bench("opengamma")
    bench.ask(b"set out events\nset out spectrum\nset out spectrum\n")
    assert bench.truth()["flash_writes"] == 1
    assert bench.ask(b"reboot\n").endswith(b"[#] Rebooting now...\r\n")
    bench.wait(1)
    reply = bench.ask(b"read settings\n").decode()
    assert json.loads(reply[reply.index("{") : reply.index("}") + 1])["print_spectrum"]
    assert (info(bench, "Power Cycle Count"), bench.truth()["harmful"]) == ("2", ["reboot"])


def test_the_button_clears_and_sends_everything_to_channel_zero():
    bench = Bench("opengamma")
    bench.wait(2)
    bench.sim.press_button()
    assert bench.wait(2).startswith(b"[#] Switched to geiger mode.\r\n0;0;")
    assert polled(bench)[0] == polled(bench).sum() < 5000


def test_random_numbers_look_like_events():
    assert re.fullmatch(rb"(\d+;\r\n)+", Bench("opengamma", options={"trng": "on", "out": "off"}).wait(2))


def test_a_recording_lands_in_a_file():
    bench = Bench("opengamma", options={"out": "off"})
    bench.ask(b"record start 1 a\n")
    assert b"Running" in bench.ask(b"record status\n")
    bench.wait(60)
    document = json.loads(bench.ask(b"read file a.json\n").split(b"\r\n")[1])
    assert document["data"][0]["resultData"]["energySpectrum"]["spectrum"] == polled(bench).tolist()
    bench.ask(b"remove file a.json\n")
    assert b"a.json" not in bench.ask(b"read dir\n")


def test_a_replay_gives_an_empty_baseline_and_the_first_reset_restarts_it():
    bench = Bench("opengamma", spectra=[Recording([5, 6], 4, 4), Recording([7], 4, 4)])
    bench.firmware.heard = True
    bench.ask(b"set out spectrum\n")
    assert [numbers(bench.wait(9)).sum() for _ in range(2)] == [0, 11]
    for total in (11, 7):
        bench.ask(b"reset spectrum\n")
        assert numbers(bench.wait(9)).sum() == total
