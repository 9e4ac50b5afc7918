"""What earlier releases stored must open whole. The files are never rewritten: a new format adds one.

Both come from three measurements of the simulated germanium detector.
"""

import gzip
from pathlib import Path

import pytest

from daq.store import Store
from online import Analyzer, Profile

HERE = Path(__file__).parent


@pytest.fixture
def store(tmp_path):
    (tmp_path / "peakwatch.db").write_bytes(gzip.decompress((HERE / "store-1.db.gz").read_bytes()))
    with Store(tmp_path) as opened:
        yield opened


def test_store_format_1(store):
    stored = [store.measurement("hpge1", seq) for seq in store.seqs("hpge1")]
    assert [int(one.snapshot.counts.sum()) for one in stored] == [117361, 117316, 117368]
    assert [len(one.result["peaks"]) for one in stored] == [33, 29, 30]
    profiles = [Profile.from_json(store.profile("hpge1", version).text) for version in (1, 2, 3)]
    assert [profile.measurements for profile in profiles] == [1, 2, 3]


def test_profile_format_1_means_the_same_shape_and_learns_on(store):
    profile = Profile.from_json(gzip.decompress((HERE / "profile-1.json.gz").read_bytes()))
    assert profile.fwhm([100, 900]) == pytest.approx([1.3, 1.461], abs=0.005)
    assert profile.shape(900, [-1.5, -1, 0.25, 1]) == pytest.approx([0.0195, 0.089, 0.8571, 0.0529], abs=3e-4)
    assert Analyzer(profile=profile).learn(store.measurement("hpge1", 3).snapshot.counts).learned
