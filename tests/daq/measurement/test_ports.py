"""Mistakes in the settings, ports that do not open, and captures."""

import errno
import os
import socket

import pytest
import serial
from pydantic import ValidationError

from daq.drivers.ports import capture as captures
from daq.drivers.ports.serial_port import explain
from daq.errors import InputError, PeakwatchError
from daq.measurement import Acquisition, AcquisitionConfig, Listener, probe, validate
from tests.support.acquisition import acquiring, readouts, until
from tests.support.bench import DRIVERS, Bench, bench, simulator


def config(**settings):
    return AcquisitionConfig(**{"driver": "amptek", "port": "/no/such/tty", **settings})


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"driver": "Amptec"}, "did you mean 'amptek'"),
        ({"driver": "x"}, "choose from amptek, atomspectra"),
        ({"channels": 16384}, "at most 8192"),
        ({"port": "tcp://127.0.0.1:1"}, "socket://HOST:PORT"),
        ({"port": "socket://127.0.0.1"}, "needs a host and a port"),
        ({"port": "rfc2217://127.0.0.1:99999"}, "needs a host and a port"),
        ({"port": "a\nb"}, "control character"),
        ({"port": "udp://127.0.0.1", "driver": "labzy"}, "no kind this driver knows"),
        ({"options": {"configur": ""}}, "did you mean 'configure'"),
        ({"options": {"configure": "GAIN"}}, "write settings as in"),
        ({"options": {"configure": "GAIN=2;PRER=5"}}, "leave out PRER"),
        ({"driver": "kromek", "options": {"model": "D9"}}, "options.model: .*'D3S'"),
        ({"channels": 256, "preset": {"region": {"first": 1, "last": 256, "precision": 0.1}}}, "is 255"),
    ],
)
def test_bad_settings_get_one_line(settings, said):
    with pytest.raises(InputError, match=said) as caught:
        validate(config(**settings))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "settings",
    [
        {"channels": 1000},
        {"poll_s": 0},
        {"poll": 1},
        {"preset": {"real_s": float("nan")}},
        {"preset": {"real_s": True}},
        {"preset": {"counts": 0}},
        {"preset": {"region": {"first": 5, "last": 6, "precision": 0.1}}},
    ],
)
def test_impossible_values_are_refused(settings):
    with pytest.raises(ValidationError):
        config(**settings)


async def test_a_wrong_port_is_named(tmp_path):
    (tmp_path / "file").touch()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for port, said in [
            (tmp_path / "none", "there is no port"),
            (tmp_path / "file", "not a serial port"),
            (tmp_path, "not a serial port"),
            (f"socket://127.0.0.1:{closed.getsockname()[1]}", "connection refused"),
            (f"rfc2217://127.0.0.1:{closed.getsockname()[1]}", "Connection refused"),
            (f"replay://{tmp_path}/none", "cannot read the capture"),
            (f"replay://{tmp_path}/file", "not a capture"),
        ]:
            with pytest.raises(PeakwatchError, match=said):
                await probe(config(port=str(port)))


async def test_a_port_without_permission_names_the_dialout_group(tmp_path, monkeypatch):
    port = tmp_path / "tty"
    port.touch(mode=0)
    if os.access(port, os.R_OK):  # root is never refused

        def refuse(*_):
            raise PermissionError(errno.EACCES, "Permission denied")

        monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(PeakwatchError, match="dialout"):
        await probe(config(port=str(port)))
    monkeypatch.undo()


def test_windows_causes_are_read_from_the_text():
    busy = serial.SerialException("could not open port 'COM3': PermissionError(13, 'Access is denied.')")
    assert "in use" in explain("COM3", busy)
    assert "no port" in explain("COM3", serial.SerialException("could not open: FileNotFoundError(2, '')"))


async def test_a_port_is_opened_exclusively():
    async with bench("amptek") as run:
        with pytest.raises(PeakwatchError, match="in use by another program"):
            await probe(config(port=run.sim.url))
        await readouts(run.acquisition)
        assert not any(run.status.errors.values())


@pytest.mark.parametrize("driver", DRIVERS)
async def test_the_wrong_driver_gets_no_answer_and_does_no_harm(driver):
    with simulator(driver) as sim:
        for other in set(DRIVERS) - {driver}:
            with pytest.raises(PeakwatchError, match=r"answer from .* `driver` and `baud`|refuses"):
                await probe(config(driver=other, port=sim.url, timeout_s=0.02))
        truth = sim.truth(False)
    assert (truth["harmful"], truth["flash_writes"]) == ([], 0)


@pytest.mark.parametrize("driver", DRIVERS)
async def test_a_replayed_capture_gives_the_same_counts(driver, tmp_path):
    path, settings = tmp_path / "new" / "a.capture", {"preset": {"real_s": 2}}
    async with bench(driver, capture=path, **settings) as run:
        await until(lambda: len(run.notebook.done) >= 2)
        run.sim.inject("garbage", readout=True)
        await run.settle()
    with path.open("a") as file:
        file.write("9.9 rx f")  # as a kill leaves it
    async with acquiring(driver, f"replay://{path}", **settings) as (acquisition, notebook):
        await until(lambda: "played to its end" in (acquisition.status.last_error or ""))
    assert len(notebook.done) >= 2
    Bench(run.sim, acquisition, notebook).assert_exact()
    if driver != "opengamma":  # which of its lines ends a measurement depends on the host's pace
        assert [m.real_s for m in notebook.done[:2]] == [m.real_s for m in run.notebook.done[:2]]


async def test_a_full_capture_ends_and_measuring_goes_on(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(captures, "LIMIT_BYTES", 1000)
    async with bench("amptek", capture=tmp_path / "a") as run:
        await until(lambda: "ends here" in caplog.text)
        await readouts(run.acquisition, 5)
    assert (tmp_path / "a").stat().st_size < 60_000


def test_a_capture_never_goes_into_another_file(tmp_path):
    (tmp_path / "notes").write_text("mine")
    for path, said in [(tmp_path / "notes", "not a capture"), (tmp_path / "notes" / "a", "cannot write")]:
        with pytest.raises(InputError, match=said):
            Acquisition("test", config(), Listener(), capture=path)
    assert (tmp_path / "notes").read_text() == "mine"
