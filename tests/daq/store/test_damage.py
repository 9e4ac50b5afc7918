"""Bad pages, and files that are deleted, emptied or replaced while in use."""

import gzip
import os
import shutil
import sqlite3
import zlib
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from daq.store import Archive, Batch, DamagedRecordError, Store, StoreBusyError, StoreError
from daq.store.backup import back_up, verify
from daq.store.database import PAGE_BYTES
from tests.support.daemon import snapshot
from tests.support.store import (
    FUTURE,
    SECTOR,
    add,
    by_backup_api,
    crash,
    keys,
    page_of,
    pages_of,
    profile,
    readable,
    sql,
    zero_page,
)

COUNT, ON_A_PAGE = 32, 4
RELEASED = Path(__file__).parents[2] / "released" / "store-1.db.gz"


@pytest.fixture
def folder(tmp_path):
    with Store(tmp_path / "data") as store:
        add(store, range(COUNT))
        for seq in (1, 2, 3):
            store.add_result("a", seq, {"peaks": []}, seq, profile(seq))
        store.write(Batch(checkpoints={"a": b"running"}, published={"a": COUNT}))
    return store.folder


def test_whichever_page_is_bad_it_is_reported_and_the_rest_flows(folder, tmp_path):
    sound = (folder / "peakwatch.db").read_bytes()
    ((root,),) = sql(folder, "SELECT rootpage FROM sqlite_master WHERE name = 'measurements'")
    schema = {number for (number,) in sql(folder, "SELECT pageno FROM dbstat WHERE name LIKE 'sqlite_%a'")}
    truth = {f"m{number}": snapshot(number).counts.tolist() for number in range(COUNT)}
    # Whole sectors; and page by page, those that also hold what no store can do without.
    sector = {page: (page - 1) * PAGE_BYTES // SECTOR + 1 for page in range(1, len(sound) // PAGE_BYTES + 1)}
    vital = {sector[page] for page in (root, *schema)}
    losses = [{page for page in sector if sector[page] == number} for number in set(sector.values()) - vital]
    losses += [{page} for page in sector.keys() - {root, *schema} if sector[page] in vital]
    holding = {2, *(number for (number,) in sql(folder, "SELECT pageno FROM dbstat"))}  # 2 maps the others.
    losses = [lost for lost in losses if lost & holding]
    rows = pages_of(folder)
    branches = "SELECT pageno, ncell FROM dbstat WHERE name = 'measurements_by_start' AND path != '/'"
    indexed = dict(sql(folder, branches))
    for lost in losses:
        page, spared = min(lost), {seq for seq, pages in enumerate(rows, 1) if lost.isdisjoint(pages)}
        (copy := tmp_path / str(page)).mkdir()
        (copy / "peakwatch.db").write_bytes(sound)
        for one in lost:
            zero_page(copy, one)
        with pytest.raises(DamagedRecordError):
            verify(copy)
        for period in ({}, {"since": datetime(2025, 1, 1, tzinfo=UTC)}):
            found = readable(copy, **period)
            assert {one.seq for one in found} == spared, page
            assert all(one.snapshot.counts.tolist() == truth[one.snapshot.id] for one in found)
        with Store(copy) as store:
            last = add(store, [100])
            store.add_result("a", last, {}, 9, profile(9))
            store.write(Batch(checkpoints={"a": b"next"}, published={"a": last - 1}))
            while store.prune(FUTURE, None) or store.pruning:
                pass
            assert store.measurement("a", last).snapshot.id == "m100" and last > COUNT - ON_A_PAGE
            assert (store.device("a").checkpoint, store.profile("a")) == (b"next", profile(9))
        # Removing a row may touch the pages on both sides, and needs its entry in each index.
        assert len(readable(copy)) <= 3 * ON_A_PAGE + 1 + sum(indexed.get(one, 0) for one in lost), page


def lose_sector(folder, number):
    with (folder / "peakwatch.db").open("r+b") as file:
        file.seek(number * SECTOR)
        file.write(bytes(SECTOR))
    return range(number * SECTOR // PAGE_BYTES + 1, (number + 1) * SECTOR // PAGE_BYTES + 1)


def vital_sectors(folder):
    """Those of the header, the list of tables and the measurements' tree above its leaves."""
    branches = "name = 'measurements' AND pagetype = 'internal'"
    query = f"SELECT pageno FROM dbstat WHERE name LIKE 'sqlite_%a' OR {branches}"
    return sorted({(page - 1) * PAGE_BYTES // SECTOR for (page,) in sql(folder, query)})


def test_the_loss_of_the_header_the_list_of_tables_or_a_root_costs_only_that_sector(folder, tmp_path):
    rows, before = pages_of(folder), keys(folder)
    sectors = vital_sectors(folder)
    assert len(sectors) > 1
    for sector in sectors:
        copy = shutil.copytree(folder, tmp_path / f"sector {sector}")
        lost = set(lose_sector(copy, sector))
        spared = {f"m{number}" for number, pages in enumerate(rows) if lost.isdisjoint(pages)}
        with pytest.raises(DamagedRecordError, match=f"with {len(spared)} measurements"):
            back_up(copy, tmp_path / f"{sector}.db")
        with Store(copy) as store:
            (loss,) = store.losses
            assert f"the {len(spared)} measurements" in loss and "set-aside" in loss
            assert (
                store.measurement("a", COUNT).snapshot.counts.tolist() == snapshot(COUNT - 1).counts.tolist()
            )
            assert add(store, [100]) == COUNT + 1
        verify(copy)
        assert keys(copy).items() >= {(name, before[name]) for name in spared}, sector


def test_no_measurement_shares_a_sector_with_the_list_of_tables(folder):
    """So that other programs, too, still read the rest. A migration that breaks this must fill the sector."""

    def sectors(names):
        return {
            (page - 1) * PAGE_BYTES // SECTOR
            for (page,) in sql(folder, f"SELECT pageno FROM dbstat WHERE {names}")
        }

    assert sectors("name LIKE 'sqlite_%a'").isdisjoint(sectors("name = 'measurements' AND path != '/'"))


@pytest.mark.parametrize("table", ["measurements", "devices", "store"])
def test_a_tables_root_takes_no_measurement_with_it(folder, table):
    before = keys(folder)
    ((root,),) = sql(folder, "SELECT rootpage FROM sqlite_master WHERE name = ?", table)
    zero_page(folder, root)
    with Store(folder) as store:
        assert f"{table} in 1 place" in store.losses[0]
    assert keys(folder) == before


def test_with_only_the_header_lost_all_comes_back_and_so_does_the_log(folder):
    with Store(folder) as store:
        store_id = store.id
    store = Store(folder)
    checkpoint = zlib.compress(b"{}\n" + bytes(64))  # It unpacks to text, as a profile does.
    store.write(Batch(checkpoints={"a": checkpoint}, published={"a": 7}))  # Which leaves the header alone.
    record = store.device("a")
    crash(store)
    zero_page(folder, 1)
    with Store(folder) as store:
        assert "header" in store.losses[0]
        assert store.device("a") == record and store.profile("a") == profile(3) and store.id == store_id
        assert store.seqs("a") == list(range(1, COUNT + 1)) and store.measurement("a", 2).result == {
            "peaks": []
        }


def test_rows_that_fit_any_page_do_not_hide_its_size(tmp_path):
    with Store(tmp_path) as store:
        add(store, range(400), counts=np.zeros(16, np.int64))
    zero_page(tmp_path, 1)
    with Store(tmp_path) as store:
        assert len(store.seqs("a")) == 400


def test_what_retention_removed_does_not_come_back(folder):
    with Store(folder) as store:
        add(store, range(100, 200))
    with closing(sqlite3.connect(folder / "peakwatch.db")) as db, db:
        db.execute("PRAGMA secure_delete = OFF")
        db.execute("DELETE FROM measurements WHERE seq BETWEEN 50 AND 100")
    zero_page(folder, 1)
    with Store(folder) as store:
        assert store.seqs("a") == [*range(1, 50), *range(101, COUNT + 101)]


def test_a_released_store_outlives_its_header(tmp_path):
    (folder := tmp_path / "data").mkdir()
    (folder / "peakwatch.db").write_bytes(gzip.decompress(RELEASED.read_bytes()))
    with Archive(folder) as archive:
        names = archive.devices()
    before = {name: [one.snapshot.counts.tolist() for one in readable(folder, name)] for name in names}
    zero_page(folder, 1)
    Store(folder).close()
    assert any(before.values())
    assert {
        name: [one.snapshot.counts.tolist() for one in readable(folder, name)] for name in names
    } == before


@pytest.mark.parametrize("seed", range(10))
def test_noise_in_the_pages_gives_no_wrong_counts(folder, seed):
    random, file = np.random.default_rng(seed), folder / "peakwatch.db"
    data = np.frombuffer(file.read_bytes(), np.uint8).copy()
    rows, hits = pages_of(folder), random.integers(0, data.size, 20)
    data[hits], data[:100] = random.integers(0, 256, hits.size), 0
    file.write_bytes(data.tobytes())
    Store(folder).close()
    truth = [snapshot(number).counts.tolist() for number in range(COUNT)]
    found = [one.snapshot.counts.tolist() for one in readable(folder)]
    spared = [truth[at] for at, pages in enumerate(rows) if not np.isin(pages, hits // PAGE_BYTES + 1).any()]
    assert all(counts in truth for counts in found) and all(counts in found for counts in spared)


def test_retention_names_a_damaged_measurement_once_and_goes_on(folder):
    zero_page(folder, page_of(folder, 10))
    with Store(folder) as store:
        while store.prune(None, 1) or store.pruning:
            pass
        losses = list(store.losses)
        assert store.prune(None, 1) == 0 and list(store.losses) == losses
        assert 10 in store.seqs("a") and len(store.seqs("a")) <= 3 * ON_A_PAGE and store.rebuilds == 0
    assert any("measurement 10 of a" in loss for loss in losses)


def test_a_page_that_blocks_writing_costs_only_what_lay_on_it(folder):
    before = keys(folder)
    zero_page(folder, page_of(folder, COUNT))
    with Store(folder) as store:
        assert add(store, [100]) == COUNT + 1
        (loss,) = store.losses
    after = keys(folder)
    assert after.pop("m100") == (before["m0"][0], COUNT + 1)
    assert after.items() < before.items() and len(after) >= COUNT - ON_A_PAGE
    assert "measurements in 1 place" in loss and str(next(folder.glob("set-aside-*"))) in loss
    verify(folder)


MISHAPS = {
    "the folder is deleted": lambda file, older: shutil.rmtree(file.parent),
    "the file is deleted": lambda file, older: file.unlink(),
    "the log is deleted": lambda file, older: file.with_name("peakwatch.db-wal").unlink(),
    "a backup is moved over it": lambda file, older: older.rename(file),
    "it is emptied": lambda file, older: os.truncate(file, 0),
    "the log is emptied": lambda file, older: os.truncate(f"{file}-wal", 0),
    "its measurements are removed": lambda file, older: sql(file.parent, "DELETE FROM measurements"),
    "its devices are removed": lambda file, older: sql(file.parent, "DELETE FROM devices"),
    "a table is dropped": lambda file, older: sql(file.parent, "DROP TABLE measurements"),
    "a backup is put back by SQLite": lambda file, older: by_backup_api(older, file),
    "it is overwritten with noise": lambda file, older: file.write_bytes(b"noise" * 100_000),
    "a backup is copied over it": lambda file, older: shutil.copyfile(older, file),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_store_lost_while_in_use_is_written_back_and_goes_on_counting(folder, tmp_path, mishap):
    older = shutil.copy(folder / "peakwatch.db", tmp_path / "older.db")
    with Store(folder) as store:
        add(store, [50])
    with Store(folder) as store:
        add(store, [51])
        store_id, record = store.id, store.device("a")
        assert not store.inspect()
        MISHAPS[mishap](folder / "peakwatch.db", older)
        assert add(store, [100]) == COUNT + 3
        (loss,) = store.losses
        assert "while in use" in loss
        with pytest.raises(StoreBusyError):
            Store(folder)
    verify(folder)
    with Store(folder) as store:
        assert (store.id, store.profile("a")) == (store_id, profile(3))
        assert (store.device("a").checkpoint, store.device("a").published_seq) == (
            b"running",
            record.published_seq,
        )
        assert store.measurement("a", COUNT + 3).snapshot.id == "m100"
        if "deleted" in mishap or "moved over" in mishap:
            assert store.seqs("a") == list(range(1, COUNT + 4))


def test_what_other_programs_may_do_to_a_store_is_no_loss(folder):
    with Store(folder) as store:
        for number, statement in enumerate(
            [
                "PRAGMA wal_checkpoint(TRUNCATE)",
                "UPDATE measurements SET label = 'x'",
                "VACUUM",
                "PRAGMA wal_checkpoint",
            ]
        ):
            add(store, [100 + number])
            sql(folder, statement)
            assert not store.inspect(), statement
        (folder / "peakwatch.db").touch()
        (folder / "lock").unlink()
        assert not store.inspect() and not store.losses
        with pytest.raises(StoreBusyError):
            Store(folder)


def test_a_store_that_cannot_be_written_back_takes_nothing_until_it_can(folder, monkeypatch):
    monkeypatch.setattr("daq.store.keeper.REST_FACTOR", 0)
    with Store(folder) as store:
        shutil.rmtree(folder)
        folder.write_text("in the way")
        with pytest.raises(StoreError, match="was deleted while in use"):
            add(store, [100])
        folder.unlink()
        add(store, [100])
    assert len(readable(folder)) == COUNT + 1
