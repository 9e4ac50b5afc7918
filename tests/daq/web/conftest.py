import pytest

from tests.support.browser import chromium
from tests.support.daemon import Rig
from tests.support.web import Lab


@pytest.fixture(scope="module")
def tab():
    # Not for the session: playwright keeps an event loop running, which would stop async tests.
    with chromium() as tab:
        yield tab


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("lab")) as rig:
        yield Lab(rig)


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        rig.tables["web"] = {"listen": 0}
        yield rig
