import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The workers already fill the cores, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def spectra():
    """The folder of real spectra, which may not be redistributed and so may be absent."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "spectra"
    if not folder.is_dir():
        pytest.skip("the reference spectra (../shared/spectra) are not here")
    return folder
