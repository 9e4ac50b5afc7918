"""The driver in docs/writing-a-driver.md, installed as the page says, against a device of its kind."""

import asyncio
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from daq import drivers
from daq.errors import InputError
from tests.support.acquisition import acquiring, readouts, until

PAGE = (Path(__file__).parents[3] / "docs" / "writing-a-driver.md").read_text()


@pytest.fixture
def installed(tmp_path, monkeypatch):
    (tmp_path / "toy_mca.py").write_text(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1])
    groups = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])["project"]["entry-points"]
    ((group, points),) = groups.items()
    points |= {"broken": "toy_mca:Missing", "other": "toy_mca:parse"}
    (metadata := tmp_path / "toy_mca-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: toy-mca\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("\n".join([f"[{group}]", *map(" = ".join, points.items())]))
    monkeypatch.syspath_prepend(tmp_path)


async def test_the_documented_driver_measures(installed):
    counts, served = np.full(1024, 7), []

    async def device(reader, writer):
        served.append(asyncio.current_task())
        while request := await reader.readline():
            counts[100] += 50
            data = " ".join(map(str, [*counts, counts.sum()]))
            writer.write(b"TOY 42\n" if request == b"ID?\n" else f"noise\n{data}\n".encode())
        writer.close()

    async with await asyncio.start_server(device, "127.0.0.1", 0) as server:
        url = f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with acquiring("toy", url, preset={"counts": 200}) as (acquisition, notebook):
            await until(lambda: len(notebook.done) >= 2)
            await readouts(acquisition)
        await asyncio.gather(*served, return_exceptions=True)
    for measurement in notebook.done:
        assert measurement.counts[100] == measurement.total_counts >= 200
        assert measurement.real_s - measurement.live_s == pytest.approx(
            measurement.total_counts * 1e-5, abs=1e-6
        )
        assert (measurement.info.serial, measurement.live_measured) == ("42", False)


def test_a_broken_plug_in_is_named(installed):
    assert {"toy", "amptek"} < set(drivers.names())
    with pytest.raises(InputError, match="'broken' cannot be loaded"):
        drivers.load("broken")
    with pytest.raises(InputError, match="not a subclass"):
        drivers.load("other")
