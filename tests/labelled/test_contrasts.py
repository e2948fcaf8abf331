import itertools

import numpy as np
import oracle
import pandas as pd
import pytest
import xarray as xr
from helpers import cells_of, sample

import fdaxr
from fdaxr import contrasts


@pytest.fixture
def crossed():
    cells = list(itertools.product("FM", [2, 10, 30], "xy"))
    rows = np.repeat(np.arange(12), np.arange(12) % 4 + 3)
    sex, dose, site = ([cells[i][j] for i in rows] for j in range(3))
    values = np.random.default_rng(0).normal(size=(len(rows), 4))
    return fdaxr.curves(values, sex=sex, dose=dose, site=site, cell=rows)


@pytest.mark.parametrize(
    ("builder", "rows"),
    [
        (contrasts.tukey, {"B - A": [-1, 1, 0], "C - A": [-1, 0, 1], "C - B": [0, -1, 1]}),
        (contrasts.dunnett, {"B - A": [-1, 1, 0], "C - A": [-1, 0, 1]}),
        (contrasts.sequential, {"B - A": [-1, 1, 0], "C - B": [0, -1, 1]}),
        (
            contrasts.grand_mean,
            {f"{g} - mean": row for g, row in zip("ABC", np.eye(3) - 1 / 3, strict=True)},
        ),
    ],
)
def test_one_way(builder, rows):
    found = builder(sample())
    assert found.contrast.values.tolist() == list(rows)
    np.testing.assert_allclose(found, list(rows.values()))


def test_order_of_levels():
    def order(labels):
        return contrasts.tukey(fdaxr.curves(np.eye(3), group=labels)).group.values.tolist()

    assert order([10, 9, 1.5]) == [1.5, 9, 10]
    assert order(["b", "C", "a"]) == ["a", "b", "C"]
    assert order(pd.Categorical(["hi", "lo", "hi"], ["lo", "mid", "hi"])) == ["lo", "hi"]


def test_three_way_design_is_the_papers_kronecker_product(crossed):
    result = fdaxr.mgph(crossed, "factorial", by=["sex", "dose", "site"], compute=False)
    assert result.hypothesis.values.tolist() == [
        "sex",
        "dose",
        "site",
        "sex:dose",
        "sex:site",
        "dose:site",
        "sex:dose:site",
    ]
    for name in result.hypothesis.values:
        a, b, c = (
            np.eye(k) - 1 / k if f in name else np.ones((1, k)) / k
            for f, k in (("sex", 2), ("dose", 3), ("site", 2))
        )
        expected = oracle.pointwise(cells_of(crossed, "cell"), np.kron(np.kron(a, b), c))
        np.testing.assert_allclose(result.pointwise.sel(hypothesis=name), expected)


def test_simple_effects_and_joined_families(crossed):
    simple = contrasts.dunnett(crossed, by="dose", control=10, within="sex")
    family = xr.concat([simple, contrasts.factorial(crossed, by=["sex", "dose"])], "contrast")
    result = fdaxr.mgph(crossed, family, compute=False)
    assert result.sizes["hypothesis"] == 7
    alone = fdaxr.mgph(crossed[crossed.sex == "M"], by="dose", compute=False)
    assert result.statistic.sel(hypothesis="30 - 10 | sex=M") == pytest.approx(
        alone.statistic.sel(hypothesis="30 - 10").item()
    )


def test_cells_without_weight_may_be_empty_or_tiny(crossed):
    x = crossed[(crossed.sex == "F") | (crossed.curve == len(crossed) - 1)]
    rows = contrasts.custom(x, {"women": {("F", 2): -1, ("F", 10): 1}}, by=["sex", "dose"])
    result = fdaxr.mgph(x, rows, rng=1)
    assert result.cell_size.sel(sex="M").values.tolist() == [0, 0, 1]
    assert result.statistic.item() == pytest.approx(
        fdaxr.mgph(x[:-1], by="dose").statistic[0].item()
    )
    with pytest.raises(fdaxr.InputError, match="Cell dose='2', sex='M' has 0 curves"):
        fdaxr.mgph(x, contrasts.factorial(x, by=["sex", "dose"]))


def test_a_hand_made_array_is_matched_by_label():
    x = sample()
    rows = xr.DataArray([[1, 0, -1]], {"group": ["C", "Z", "A"]}, ("contrast", "group"))
    assert fdaxr.mgph(x, rows).statistic.item() == fdaxr.mgph(x).statistic.sel(hypothesis="C - A")


@pytest.mark.parametrize("chunked", [False, True])
def test_per_subject(chunked):
    values = np.arange(12.0).reshape(6, 2)
    x = fdaxr.curves(
        values, who=list("baabab"), visit=[1, 2, 1, 2, 1, 2], arm=list("YXXYXY"), trial=range(6)
    )
    x = x.chunk(curve=2) if chunked else x
    with pytest.raises(fdaxr.InputError, match=r"several curves for 'a' \(1\), 'b' \(2\).*average"):
        fdaxr.per_subject(x, subject="who", components="visit")
    with pytest.raises(fdaxr.InputError, match=r"missing: 'b' \(1\)"):
        fdaxr.per_subject(x[1:], subject="who", components="visit", average=True)
    found = fdaxr.per_subject(x, subject="who", components="visit", average=True)
    np.testing.assert_array_equal(found, [[[6, 7], [2, 3]], [[0, 1], [8, 9]]])
    assert found.arm.values.tolist() == ["X", "Y"]
    assert found.name is fdaxr.curves(x.data).name is None
    assert "trial" not in found.coords
    assert (found.chunks is not None) == chunked


def test_vector_curves_under_repeated_conditions():
    x = xr.concat([sample(components=2, seed=i).drop_vars("group") for i in (0, 1)], "visit")
    for order in (["visit", "component"], ["component", "visit"]):
        result = fdaxr.gph(x, contrasts.paired(x, "visit"), components=order, compute=False)
        expected = oracle.pointwise([(x[1] - x[0]).values], np.eye(2))
        np.testing.assert_allclose(result.pointwise, expected)
        np.testing.assert_allclose(result.estimate[0], (x[1] - x[0]).mean("curve").T)


def test_a_selection_cannot_change_what_a_contrast_means(crossed):
    simple = contrasts.tukey(crossed, by="dose", within="sex")[:3]
    expected = fdaxr.mgph(crossed[crossed.sex == "F"], by="dose", compute=False).statistic
    np.testing.assert_allclose(fdaxr.mgph(crossed, simple.sel(sex=["F"])).statistic, expected)
    with pytest.raises(fdaxr.InputError, match="one level of 'sex'"):
        fdaxr.mgph(crossed, simple.sel(sex="F"))
    with pytest.raises(fdaxr.InputError, match="no longer a difference"):
        fdaxr.mgph(crossed, simple.sel(dose=[2, 10]))
