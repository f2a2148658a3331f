import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo import HdrVideoError, Pipeline, Profile, Tables
from hdrvideo.ccrf import cache
from hdrvideo.ccrf import tables as module
from hdrvideo.paths import shipped
from tests.scenes import shoot, stops_off, texture

SRGB = Profile.srgb()
VERSION_1 = Path(__file__).parents[1] / "formats" / "tables-v1.npz"


def same(a, b):
    return a._cells.keys() == b._cells.keys() and all(
        np.array_equal(a._cells[p], b._cells[p]) for p in a._cells
    )


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HDRVIDEO_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "tables"


def test_every_cell_of_a_full_size_table_lies_between_its_two_readings():
    (table,) = next(iter(Tables.build(SRGB, (0, 3))._cells.values()))
    tones = np.linspace(0, 1, 1024)
    short, long = tones[:, None], SRGB.codes(SRGB.light(tones[:, None]) / 8)[:, 0]
    assert table.shape == (1024, 1024) and (table[0, 0], table[-1, -1]) == (0, 1)
    assert (table >= np.minimum(short, long) - 1e-5).all() and (table <= np.maximum(short, long) + 1e-5).all()
    assert np.diff(table, axis=0).min() > -1e-5  # a cell that had not converged would stand out


def test_any_function_of_two_tones_and_a_ratio_bakes_into_a_table():
    def geometric_mean(short, long, ratio):
        return np.sqrt(SRGB.light(short) * SRGB.light(long) / ratio)

    tables = Tables.build(SRGB, (0, 2), size=256, estimator=geometric_mean)
    frames = np.random.default_rng(0).integers(0, 256, (2, 8, 8, 3), np.uint8)
    with Pipeline(SRGB, (0, 2), backend="cpu", motion="off", tables=tables) as pipeline:
        for slot, frame in enumerate(frames):
            pipeline.push(frame, slot)
        assert pipeline.radiance() == pytest.approx(geometric_mean(*frames, 4), abs=1e-6)


@pytest.mark.parametrize(
    ("result", "message"), [(lambda a: a[0], "shape"), (lambda a: a * np.nan, "NaN for")]
)
def test_a_faulty_estimator_is_named(result, message):
    with pytest.raises(HdrVideoError, match=f"estimator.*{message}"):
        Tables.build(SRGB, (0, 2), size=16, estimator=lambda short, long, ratio: result(short))


def test_a_file_holds_the_tables_and_what_they_came_from(tmp_path):
    built = Tables.build(Profile.gamma(2.0), (0, 1, 3), graph="lattice", size=32)
    built.save(tmp_path / "t.npz")
    loaded = Tables.load(tmp_path / "t.npz")
    assert (loaded.profile, loaded.ev, loaded.graph, loaded.size) == (built.profile, (0, 1, 3), "lattice", 32)
    assert same(loaded, built)
    with np.load(tmp_path / "t.npz") as plain:
        assert [table["ratio"] for table in json.loads(plain["header"].tobytes())["tables"]] == [2, 4]


def test_version_1_still_opens_and_merges():
    tables = Tables.load(VERSION_1)
    assert (tables.profile.name, tables.ev, tables.graph, tables.size) == ("version 1", (0, 2, 5), "tree", 16)
    light = np.full((2, 2, 3), 0.02)
    with Pipeline(tables.profile, tables.ev, backend="cpu", motion="off", tables=tables) as pipeline:
        for slot, stops in enumerate(tables.ev):
            pipeline.push(np.uint8(255 * tables.profile.codes(light * 2**stops) + 0.5), slot)
        assert pipeline.radiance() == pytest.approx(light, rel=0.03)


def test_the_ready_table_is_up_to_date_and_merges():
    ready = Tables.load(shipped("luts") / "srgb-0-3.npz")
    for old, new in zip(
        ready._cells.values(), Tables.build(SRGB, (0, 3), size=256)._cells.values(), strict=True
    ):
        assert old == pytest.approx(new, abs=1e-4)
    with Pipeline(ready.profile, ready.ev, backend="cpu", tables=ready) as pipeline:
        for slot, stops in enumerate(ready.ev):
            pipeline.push(shoot(texture(), stops), slot)
        assert stops_off(pipeline.radiance(), texture()).mean() < 0.01


@given(st.data())
def test_a_damaged_file_is_refused_or_unharmed(tmp_path_factory, data):
    content = bytearray(VERSION_1.read_bytes())
    for _ in range(data.draw(st.integers(1, 3))):
        content[data.draw(st.integers(0, len(content) - 1))] ^= data.draw(st.integers(1, 255))
    (path := tmp_path_factory.getbasetemp() / "hurt.npz").write_bytes(
        content[: data.draw(st.none() | st.integers(0, 9000))]
    )
    try:
        assert same(Tables.load(path), Tables.load(VERSION_1))
    except HdrVideoError as error:
        assert "hurt.npz" in str(error)


@pytest.mark.parametrize(
    "claim", [{"descr": "<f4", "shape": (3, 10**6, 10**6)}, {"descr": "|O", "shape": (3, 16, 16)}]
)
def test_a_header_that_claims_too_much_or_a_pickle_is_refused(tmp_path, claim):
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), claim | {"fortran_order": False})
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(tmp_path / "t.npz", "w") as new:
        for name in old.namelist():
            new.writestr(name, member.getvalue() if name == "table0.npy" else old.read(name))
    with pytest.raises(HdrVideoError, match="its table0 is"):
        Tables.load(tmp_path / "t.npz")


def test_tables_are_solved_once_and_again_if_the_cache_is_damaged(empty_cache, monkeypatch):
    solved, real = [], module.solve_table
    monkeypatch.setattr(module, "solve_table", lambda *a: solved.append(1) or real(*a))
    first = Tables.build(SRGB, (0, 2), size=32)
    assert same(Tables.build(SRGB, (0, 2), size=32), first) and len(solved) == 1
    (file,) = empty_cache.iterdir()
    file.write_bytes(file.read_bytes()[:-500] + bytes(500))
    assert same(Tables.build(SRGB, (0, 2), size=32), first) and len(solved) == 2
    assert not same(Tables.build(Profile.linear(), (0, 2), size=32), first)


def test_runs_that_race_leave_one_whole_file(empty_cache):
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda _: Tables.build(SRGB, (0, 2), size=128), range(12)))
    assert all(same(result, results[0]) for result in results) and len(list(empty_cache.iterdir())) == 1


def test_the_cache_is_bounded(empty_cache, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 10_000)
    for stops in range(1, 7):
        Tables.build(SRGB, (0, stops), size=32)
    assert 0 < sum(file.stat().st_size for file in empty_cache.iterdir()) <= 10_000
