import datetime as dt
import json
import shutil
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest
import s3fs
import xarray as xr
import zarr
from helpers import assert_same_draws, sample, trial

import fdaxr
from fdaxr import contrasts

LABELS = {
    "object": np.array(["b", "", "ü/=1"], object),
    "fixed": np.array(["b", "aa", "c"]),
    "variable": np.array(["b", "aa", "c"], "T"),
    "bytes": np.array([b"b", b"aa", b"c"]),
    "missing": np.array(["b", None, ""], object),
    "mixed": np.array([1, "a", 2.5], object),
    "string": pd.array(["b", None, "NA"], "string"),
    "categorical": pd.Categorical(["lo", "hi", None], ["lo", "mid", "hi"], ordered=True),
    "numeric categories": pd.Categorical([3, 1, 3], [3, 2, 1]),
    "bins": pd.cut([1, 5, 9], [0, 3, 10]),
    "nullable": pd.array([1, None, 2**60 + 1], "Int64"),
    "nullable booleans": pd.array([True, None, False], "boolean"),
    "booleans": np.array([True, False, True]),
    "floats": np.array([0.1, np.nan, np.inf], np.float32),
    "dates": np.array(["1850-01-01", "NaT", "2020-01-01T01:02:03"], "M8[s]"),
    "nanoseconds": np.array([1, 2, 1_700_000_000_123_456_789], "M8[ns]"),
    "durations": np.array([1, 2, 3], "m8[ms]"),
    "zoned": pd.date_range("2020-03-28", periods=3, tz="Europe/Oslo"),
    "python dates": np.array([dt.date(2020, 1, day) for day in (1, 2, 3)]),
    "periods": pd.period_range("2020-01", periods=3, freq="M"),
}


def assert_restored(data, path, **options):
    fdaxr.save(data, path, **options)
    back = fdaxr.load(path, **options)
    xr.testing.assert_identical(back, data)
    for name, coord in data.coords.items():
        assert back[name].dtype == coord.dtype
    return back


@pytest.mark.parametrize("dim", ["curve", "mg/kg"])
@pytest.mark.parametrize("kind", LABELS)
def test_labels_come_back(tmp_path, kind, dim):
    x = xr.DataArray(np.eye(3), {"mg/kg": (dim, LABELS[kind])}, (dim, "time"))
    fdaxr.save(x, tmp_path / "x.zarr")
    back = fdaxr.load(tmp_path / "x.zarr")
    assert (back.dims, back["mg/kg"].dtype) == (x.dims, x["mg/kg"].dtype)
    # By pandas, since to xarray pd.NA differs from itself, and categories have no order.
    pd.testing.assert_series_equal(*(pd.Series(own["mg/kg"].to_index()) for own in (back, x)))
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "x.zarr")["values"], np.eye(3))


def test_attributes_and_multi_index(tmp_path):
    attrs = {
        "seed": 2**90,
        "pair": (1, [2.5, None]),
        "inf": np.inf,
        "scale_factor": 3,
        "units": "days",
        "_FillValue": 0,
    }
    x = xr.DataArray(
        np.zeros((2, 2, 3)), {"a": ["x", "y"], "b": [1, 2]}, ("a", "b", "time"), "force", attrs
    )
    assert_restored(x.stack(curve=["a", "b"]), tmp_path / "x.zarr")
    json.loads((tmp_path / "x.zarr/zarr.json").read_text(), parse_constant=pytest.fail)


def kinds():
    x = fdaxr.curves(
        sample(points=4).values, group=pd.Categorical(sample().group.values, list("CBA"))
    )
    return {
        "curves": x,
        "contrasts": contrasts.tukey(x),
        "moments": fdaxr.moments(x),
        "result": fdaxr.mgph(x, statistic="supremum", n_resamples=300, rng=1),
    }


def test_every_kind(tmp_path):
    x = sample()
    more = {
        "gph": fdaxr.gph(x, compute=False),
        "model": fdaxr.simulate.paper_model(),
        "power": fdaxr.power(x, n_simulations=2),
        "covariance": fdaxr.equal_covariance(x),
        "lazy": x.chunk(curve=(5, 20, 2)),
        "cafb": fdaxr.fanova(x, method="cafb"),
    }
    for name, data in (kinds() | more).items():
        assert_restored(data, tmp_path / name)
        assert xr.open_zarr(tmp_path / name).load().attrs["fdaxr_format"] == 1


def test_format_1_stores_open():
    """These stores were written by the first release. Never write them again."""
    curves, rows, moments, result = (
        fdaxr.load(Path(__file__).parent / "format_1" / f"{name}.zarr")
        for name in ("curves", "contrasts", "moments", "result")
    )
    assert list(curves.group.dtype.categories) == list("CBA")
    assert rows.contrast.values.tolist() == ["B - C", "A - C", "A - B"]
    fresh = fdaxr.mgph(curves, rows, statistic="supremum", rng=1)
    assert_same_draws(fdaxr.mgph(moments, rows, statistic="supremum", rng=1), fresh)
    np.testing.assert_allclose(result.pointwise, fresh.pointwise)
    assert result.sizes["replicate"] == 300
    np.testing.assert_array_equal(
        fdaxr.in_confidence_region(result, 0), ~fdaxr.summary(result).reject
    )


@pytest.fixture(params=["local", "s3"])
def place(request, tmp_path):
    if request.param == "local":
        return str(tmp_path / "x.zarr"), {}
    return f"s3://curves/{tmp_path.name}/x.zarr", {"storage_options": request.getfixturevalue("s3")}


def test_overwriting(place):
    path, options = place
    x = sample()
    assert_restored(x, path, **options)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        fdaxr.save(x + 1, path, **options)

    def fail(block, block_id):
        if block_id[0] == 2:
            raise RuntimeError("the source broke")
        return block

    broken = x.copy(data=x.chunk(curve=10).data.map_blocks(fail, meta=x.values))
    with pytest.raises(RuntimeError, match="the source broke"):
        fdaxr.save(broken, path, overwrite=True, **options)
    fdaxr.save(fdaxr.load(path, **options) + 1, path, overwrite=True, **options)
    xr.testing.assert_equal(fdaxr.read_curves(path, **options), x + 1)


def test_only_a_store_is_overwritten(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(fdaxr.InputError, match="left alone"):
        fdaxr.save(sample(), tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


@pytest.mark.parametrize("reader", [fdaxr.load, fdaxr.read_curves])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: (path / "values/c/1/0").unlink(), "incomplete"),
        (lambda path: shutil.rmtree(path / "group"), "incomplete"),
        (lambda path: (path / "zarr.json").unlink(), "partly written"),
        (lambda path: zarr.open_group(path).attrs.pop("fdaxr_format"), "partly written"),
        (lambda path: zarr.open_group(path).attrs.update(fdaxr_format=2), "newer fdaxr"),
    ],
)
def test_unsound_stores_are_refused(tmp_path, reader, damage, message):
    fdaxr.save((0 * sample()).chunk(curve=10), tmp_path / "x.zarr")
    damage(tmp_path / "x.zarr")
    with pytest.raises(fdaxr.InputError, match=message):
        reader(tmp_path / "x.zarr")


@pytest.mark.parametrize("name", ["run[1].zarr", "run*.zarr"])
def test_a_name_is_no_pattern_on_s3(s3, tmp_path, name):
    folder, options = f"s3://curves/{tmp_path.name}", {"storage_options": s3}
    fdaxr.save(sample(), f"{folder}/run1.zarr", **options)
    s3fs.S3FileSystem(**s3).call_s3("put_object", Bucket="curves", Key=f"{tmp_path.name}/{name}/")
    for scale in (2, 3):
        fdaxr.save(scale * sample(), f"{folder}/{name}", overwrite=True, **options)
    xr.testing.assert_equal(fdaxr.load(f"{folder}/run1.zarr", **options), sample())
    xr.testing.assert_equal(fdaxr.load(f"{folder}/{name}", **options), 3 * sample())


def test_a_mistyped_cache_makes_no_bucket(s3, monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "s3", s3)
    with pytest.raises(fdaxr.InputError, match="no bucket 'curvs'"):
        fdaxr.mgph(sample(), cache="s3://curvs/cache")
    assert not s3fs.S3FileSystem(**s3, skip_instance_cache=True).exists("curvs")


def test_links_and_permissions_stay(tmp_path):
    real, link = tmp_path / "real.zarr", tmp_path / "link.zarr"
    fdaxr.save(sample(), real)
    real.chmod(0o700)
    link.symlink_to(real)
    fdaxr.save(2 * sample(), link, overwrite=True)
    xr.testing.assert_equal(fdaxr.load(real), 2 * sample())
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o700


def test_lazy_curves_notice_that_their_store_was_replaced(place):
    path, options = place
    fdaxr.save(sample(), path, **options)
    x = fdaxr.read_curves(path, **options).sortby("group")
    fdaxr.save(x, path, overwrite=True, **options)
    with pytest.raises(fdaxr.InputError, match="was replaced"):
        fdaxr.mgph(x)
    with pytest.warns(fdaxr.FdaxrWarning, match="read lazily from"):
        fdaxr.save(xr.open_zarr(path, **options)["values"], path, overwrite=True, **options)


NAMES = {"A": "control", "B": "cast", "C": "surgery"}
EDITS = {
    "longer labels": (
        lambda d: d.assign_coords(group=("curve", [NAMES[g] for g in d.group.values])),
        {},
    ),
    "new categories": (lambda d: d.assign_coords(dose=("curve", ["none"] * 27)), {}),
    "new coordinate": (lambda d: d.assign_coords(age=("curve", np.arange(27))), {}),
    "selected": (lambda d: d.isel(curve=slice(3, None, 2)).drop_vars("dose").transpose(), {}),
    "units": (lambda d: d.assign(values=(d["values"] * 1000).assign_attrs(units="mm")), {}),
    "fill value": (lambda d: d.where(d.time > 0), {"_FillValue": -999.0}),
    "packed": (
        lambda d: (d * 4).round() / 4,
        {"dtype": "i2", "scale_factor": 0.25, "_FillValue": -1},
    ),
    "sharded": (lambda d: d, {"chunks": (3, 8), "shards": (9, 8)}),
}


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
@pytest.mark.parametrize("consolidated", [False, True])
@pytest.mark.parametrize("edit", EDITS)
def test_a_store_that_xarray_has_edited(tmp_path, edit, consolidated):
    x, (change, encoding) = sample().assign_attrs(units="m"), EDITS[edit]
    labels = {"group": x.group.values.astype("U1"), "dose": pd.Categorical(["lo", "hi", "lo"] * 9)}
    fdaxr.save(x.assign_coords({name: ("curve", v) for name, v in labels.items()}), tmp_path / "a")
    stored = xr.open_zarr(tmp_path / "a").drop_encoding().compute()
    change(stored).assign_attrs(stored.attrs).to_zarr(
        tmp_path / "b", consolidated=consolidated, encoding={"values": encoding}
    )
    expected, found = (
        xr.open_zarr(tmp_path / "b", consolidated=False)["values"],
        fdaxr.read_curves(tmp_path / "b"),
    )
    np.testing.assert_array_equal(found, expected)
    assert (found.dims, found.attrs.get("units")) == (expected.dims, expected.attrs.get("units"))
    assert {n: c.values.tolist() for n, c in found.coords.items()} == {
        n: c.values.tolist() for n, c in expected.coords.items()
    }


@pytest.mark.filterwarnings("ignore:Several curves")
def test_results_of_the_linear_model_and_of_clusters(tmp_path):
    options = {
        "by": ["arm", "visit"],
        "subject": "id",
        "covariates": "age",
        "nan_policy": "available",
    }
    for statistic in ("supremum", "cluster"):
        result = fdaxr.mgph(trial(), "factorial", statistic=statistic, rng=1, **options)
        assert fdaxr.describe(assert_restored(result, tmp_path / statistic)) == fdaxr.describe(
            result
        )
        result.to_netcdf(tmp_path / f"{statistic}.nc", engine="h5netcdf")
        assert fdaxr.describe(xr.load_dataset(tmp_path / f"{statistic}.nc")) == fdaxr.describe(
            result
        )


def test_format_1_stores_get_words_and_figures(tmp_path):
    result = fdaxr.load(Path(__file__).parent / "format_1/result.zarr")
    assert "parametric bootstrap" in fdaxr.describe(result)
    fdaxr.report(result, tmp_path / "r.html")
    assert not fdaxr.equivalence(result, 0.1).equivalent.any()
