"""The ordeals at full length: `pytest -s tests/soak/full.py`. The file's name keeps it out of the suite."""

import pytest

from tests.support import endurance
from tests.support.daemon import Rig

pytestmark = pytest.mark.timeout(3600)


def test_a_hundred_kills(tmp_path):
    with Rig(tmp_path) as rig:
        print(endurance.kills(rig, times=100))


def test_a_broker_that_dies_and_freezes(tmp_path):
    with Rig(tmp_path) as rig:
        print(endurance.broker_outages(rig, rounds=12, per_outage=40))


def test_a_month(tmp_path):
    with Rig(tmp_path) as rig:
        print(endurance.month(rig, measurements=4320, channels=8192))
