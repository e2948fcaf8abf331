import collections

import dask.array as da
import numpy as np
import pytest
from helpers import assert_same_draws, sample

import fdaxr
from fdaxr._graph import scan

QUICK = {"n_resamples": 700, "rng": 1}


@pytest.mark.parametrize("sizes", [(5, 8, 9), (5, 130, 900)])
@pytest.mark.parametrize(
    "roles", [{"components": "component"}, {"across": "component", "statistic": "supremum"}]
)
def test_blocks_and_tiles_change_nothing(monkeypatch, sizes, roles):
    x = sample(sizes, points=150, components=2)
    expected = fdaxr.mgph(x, **roles, **QUICK)
    monkeypatch.setattr(scan, "BLOCK_VALUES", 3000)
    assert scan.tile_size(np.array(sizes), 150, 2) < 150
    for chunks in ({"curve": 1}, {"curve": -1}, {"curve": 7, "time": 40}):
        assert_same_draws(fdaxr.mgph(x.chunk(chunks), **roles, **QUICK), expected)


@pytest.mark.parametrize("sizes", [(5, 8, 9), (5, 130, 900)])
def test_each_chunk_is_read_once(monkeypatch, sizes):
    x, reads = sample(sizes, points=100), collections.Counter()

    def read(block, block_id):
        reads[block_id] += 1
        return block

    monkeypatch.setattr(scan, "BLOCK_VALUES", 1000)
    values = da.from_array(x.values, (10, 30)).map_blocks(read, meta=np.empty((0, 0)))
    fdaxr.mgph(x.copy(data=values), **QUICK)
    assert len(reads) == values.npartitions
    assert set(reads.values()) == {1}


def test_a_mask_is_found_across_blocks(monkeypatch):
    monkeypatch.setattr(scan, "BLOCK_VALUES", 100)
    x = sample((30, 40), points=3, components=4)
    x[:, 0, 0] = np.nan
    x[:50, 1, 1] = np.nan
    with pytest.raises(fdaxr.InputError, match="in 50 curves"):
        fdaxr.mgph(x.chunk(curve=10), dim=["time", "component"])
