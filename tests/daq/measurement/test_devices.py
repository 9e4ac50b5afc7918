"""Each family's own traps, and the variants that its protocol description leaves open."""

import numpy as np
import pytest

from daq.measurement import sequencer
from firmware_sim import Recording, Simulator
from tests.support.acquisition import acquiring, readouts, until
from tests.support.bench import DRIVERS, Bench, bench, simulator

VARIANTS = [
    ("amptek", {"preset_disables": "no", "model": "PX5"}),
    ("amptek", {"firmware": "6.06", "model": "MCA8000D"}),
    ("atomspectra", {"statistics": "first", "statistics_bytes": "10", "chunk": "256", "escape_ff": "yes"}),
    ("atomspectra", {"baud": "115200", "ok": "plain", "stopped_text": "ok", "calibration": "none"}),
    ("kromek", {"radiometrics": "error", "compression": "yes"}),
    ("kromek", {"radiometrics": "silent", "warm_up": "yes"}),
    ("kromek", {"model": "D5"}),
    ("labzy", {"preset_unit": "s", "firmware": "30.19"}),
    ("opengamma", {"out": "off", "mode": "geiger", "trng": "on"}),
]


@pytest.mark.parametrize(("driver", "variant"), VARIANTS, ids=str)
async def test_variants_measure_exactly(driver, variant):
    options = {"model": "D5"} if variant.get("model") == "D5" else {}
    settings = {"timeout_s": 1} if variant.get("radiometrics") == "silent" else {}
    device = {"options": variant, "speed": 50}
    async with bench(driver, device, preset={"real_s": 3}, options=options, **settings) as run:
        await until(lambda: len(run.notebook.done) >= 2)
        await run.settle()
    run.assert_exact()
    assert run.flags == set()
    assert all(m.real_s >= 3 and 0 < m.live_s <= m.real_s for m in run.notebook.done)


@pytest.mark.parametrize("driver", DRIVERS)
async def test_a_replayed_spectrum_comes_through_count_for_count(driver):
    counts = np.random.default_rng(2).poisson(30, 16384)
    with Simulator(driver, spectra=[Recording(counts, 4.0, 4.0)], speed=40) as sim:
        async with acquiring(driver, sim.url, channels=1024) as (acquisition, _):
            await until(lambda: acquisition.status.real_s > 8)
    assert np.array_equal(acquisition.measurement.counts, counts.reshape(1024, -1).sum(axis=1))


async def test_amptek_live_time_is_measured_only_by_the_mca8000d():
    device = {"options": {"model": "MCA8000D"}, "rate": 3e4}
    async with bench("amptek", device, preset={"live_s": 2.5}) as run:
        await until(lambda: len(run.notebook.done) >= 2)
    measurement = run.notebook.done[1]
    assert (measurement.live_s, measurement.live_measured, measurement.info.bias_v) == (2.5, True, None)
    assert measurement.real_s > 3


async def test_amptek_on_a_slow_line_is_stopped_before_its_last_readout(monkeypatch):
    monkeypatch.setattr(sequencer, "SLOW_S", 0)

    def read_once_at_the_end(done):
        """Otherwise it is found running past the preset, then stopped and read again."""
        return sum(update.id == done.id and update.progress == 1 for update in run.notebook.updates) == 1

    async with bench("amptek", preset={"live_s": 8}, poll_s=1) as run:
        await until(lambda: any(map(read_once_at_the_end, run.notebook.done)))
        await run.acquisition.stop()
    run.assert_exact()
    assert all(m.live_s >= 8 and not m.flags for m in run.notebook.done)


async def test_amptek_slow_above_fast_gives_no_negative_dead_time():
    async with bench("amptek", {"options": {"fast_count": "low"}}) as run:
        await until(lambda: run.status.real_s > 3)
    measurement = run.acquisition.measurement
    assert 0.9 * measurement.real_s < measurement.live_s <= measurement.real_s
    assert measurement.info.bias_v is not None


async def test_amptek_outlasts_its_clocks():
    day = 86400
    async with bench("amptek", {"rate": 1}, preset={"real_s": 60 * day}, repeat=False, stall_s=1e6) as run:
        while not run.notebook.done:
            run.sim.advance(5 * day)
            await readouts(run.acquisition, 3)
    (measurement,) = run.notebook.done
    assert measurement.real_s == pytest.approx(60 * day, abs=0.011)
    assert measurement.live_s == pytest.approx(60 * day, rel=1e-3)
    assert measurement.flags == ()
    run.assert_exact()


async def test_amptek_settings_are_sent_unsaved_and_again_after_a_reboot():
    def sent():
        return sum(b"TPEA=4;" in bytes.fromhex(r["hex"]) for r in run.sim.truth(False)["received"])

    device = {"options": {"boot": "unconfigured"}}
    async with bench("amptek", device, preset={"real_s": 1}, options={"configure": "tpea = 4"}) as run:
        await until(lambda: len(run.notebook.done) >= 3)
        assert sent() == 1
        run.sim.reboot()
        await until(lambda: sent() == 2)


@pytest.mark.parametrize(
    ("driver", "variant", "options", "said"),
    [
        ("amptek", {"fpga": "failed"}, {}, "FPGA is not initialised"),
        ("amptek", {}, {"configure": "NOPE=1;"}, "unknown setting NOPE=1"),
        ("amptek", {"firmware": "6.07"}, {"configure": "TPEA=4;"}, "without writing its flash"),
        ("kromek", {"gamma": "frozen"}, {}, "gamma detector is frozen"),
    ],
)
async def test_a_refusal_is_reported_in_words(driver, variant, options, said):
    with simulator(driver, options=variant) as sim:
        async with acquiring(driver, sim.url, options=options) as (acquisition, _):
            await until(lambda: said in (acquisition.status.last_error or ""))
        assert sim.truth(False)["flash_writes"] == 0
    assert acquisition.status.errors["refused"] > 0


async def test_atom_that_lost_its_tuning_is_reported(caplog):
    async with bench("atomspectra", {"options": {"tuning": "lost"}}, stall_s=2) as run:
        await until(lambda: run.status.stalled)
    assert "lost its tuning" in caplog.text


async def test_atom_calibration_follows_summed_channels():
    async with bench("atomspectra", channels=1024) as run:
        stored, info = run.sim.truth(False)["calibration"], run.status.info
    kev = np.polynomial.polynomial.polyval
    assert kev(100, info.calibration) == pytest.approx(kev(np.arange(800, 808), stored).mean())
    assert (info.channels, info.junk_channels) == (1024, (1023,))


async def test_atom_stopped_by_the_host_keeps_the_fraction_of_a_second():
    async with bench(
        "atomspectra", {"speed": 1, "options": {"baud": "115200"}}, preset={"counts": 600}
    ) as run:
        (measurement, *_) = await until(lambda: run.notebook.done)
        true_s = run.sim.truth(False)["measurements"][0]["real_s"]
    assert measurement.real_s == pytest.approx(true_s, abs=1)
    assert measurement.real_s % 1 > 0


async def test_kromek_without_a_crc_is_flagged():
    async with bench("kromek", {"options": {"crc": "zero"}}) as run:
        await run.settle()
    assert run.flags == {"unchecked"}


async def test_kromek_lost_delta_takes_its_time_with_it_and_a_late_one_counts_once():
    async with bench("kromek", {"speed": 0}, timeout_s=0.2, poll_s=2) as run:
        for fault in (None, "corrupt", "stall", None):
            run.sim.advance(10)
            if fault:
                run.sim.inject(fault, readout=True)
            for _ in range(2):
                await run.acquisition.start()  # a command returns after the next readout
    measurement = run.acquisition.measurement
    assert measurement.flags == ("data_lost",)
    assert measurement.real_s == 30
    assert measurement.total_counts / measurement.live_s == pytest.approx(2000, rel=0.03)


async def test_labzy_keeps_the_owners_bits_of_the_control_register():
    async with bench("labzy", preset={"real_s": 1}) as run:
        await until(lambda: run.notebook.done)
    requests = [bytes.fromhex(request["hex"]) for request in run.sim.truth(False)["received"]]
    written = [request for request in requests if request[0] == 110]
    assert {request[4] for request in written} == {16, 42}
    assert {request[9] for request in written if request[4] == 16} == {0x43}


async def test_opengamma_writes_flash_once_however_often_it_reconnects():
    async with bench("opengamma") as run:
        for count in (1, 2):
            run.sim.unplug()
            await until(lambda: run.status.errors["disconnects"] == count)  # noqa: B023
            run.sim.plug()
            await run.measuring()
    truth = run.sim.truth(False)
    assert truth["flash_writes"] == 1
    assert sum(n for name, n in truth["requests"].items() if name.startswith("set ")) == 1


async def test_opengamma_button_press_is_flagged_and_undone():
    async with bench("opengamma", {"options": {"junk": "0"}}) as run:
        await until(lambda: run.status.total_counts)
        run.sim.press_button()
        await until(lambda: "device_reset" in run.flags)
        total = run.status.total_counts
        await until(lambda: run.status.total_counts > total + 5000)
    run.assert_nothing_invented()
    assert run.acquisition.measurement.counts[0] < 100


async def test_opengamma_uptime_wraps_after_49_days():
    day = 86400
    async with bench("opengamma", {"rate": 1}, stall_s=1e6) as run:
        for days in range(12, 61, 12):
            run.sim.advance(12 * day)
            await until(lambda: run.status.real_s > days * day)  # noqa: B023
        await run.settle()
    run.assert_exact()
    assert run.flags == set()
    assert run.status.real_s == pytest.approx(60 * day, rel=1e-3)


async def test_opengamma_events_add_up_and_need_no_setting():
    with simulator("opengamma", speed=5, rate=500) as sim:
        sim.set_counting(True)
        async with acquiring("opengamma", sim.url, options={"mode": "events"}) as (acquisition, notebook):
            run = Bench(sim, acquisition, notebook)
            await until(lambda: run.status.total_counts > 1000)
            sim.set_rate(2e5)  # more in a line than the device's buffer holds
            await until(lambda: "data_lost" in run.flags)
        assert sim.truth(False)["flash_writes"] == 0
    before = next(update for update in notebook.updates if update.total_counts > 1000)
    assert "unchecked" in before.flags
    assert (before.counts <= np.array(sim.truth()["measurements"][0]["counts"])).all()
    assert before.total_counts / before.live_s == pytest.approx(500, rel=0.5)
    assert acquisition.measurement.lost_s > 0
