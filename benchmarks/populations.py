"""Populations without any effect, and designs to draw from them, for `samplers.py`."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.ndimage
import scipy.special
import xarray as xr

import fdaxr

POINTS = 50


def smooth(rng, n, width=4, points=POINTS):
    """Gaussian curves of variance 1."""
    t = np.arange(points + 6 * width)
    kernel = np.exp(-(((t[:, None] - t[3 * width :][:points]) / width) ** 2) / 2)
    return rng.standard_normal((n, len(t))) @ (kernel / np.linalg.norm(kernel, axis=0))


def _force(rng, n):
    """A hump that is exactly 0 in swing. Toe-off varies from curve to curve."""
    t, off = np.linspace(0, 1, POINTS), rng.normal(0.62, 0.03, (n, 1))
    return np.sin(np.pi * np.minimum(t / off, 1)).round(12) * (1 + 0.08 * smooth(rng, n))


def _surface(rng, n):
    field = scipy.ndimage.gaussian_filter(
        rng.standard_normal((n, 10, 12)), (0, 1.5, 1.5), mode="wrap"
    )
    field[:, :4, :5] = np.nan
    return field


# Each has mean 0, but for counts, binary and zeros, whose groups are drawn alike.
KINDS = {
    "Gaussian": smooth,
    "very smooth": lambda rng, n: smooth(rng, n, 25),
    "t3": lambda rng, n: smooth(rng, n) / np.sqrt(rng.chisquare(3, (n, 1))),
    "lognormal": lambda rng, n: np.exp(smooth(rng, n)) - np.exp(0.5),
    "mildly lognormal": lambda rng, n: np.exp(0.4 * smooth(rng, n)) - np.exp(0.08),
    "counts": lambda rng, n: rng.poisson(0.3 * np.exp(0.3 * smooth(rng, n) - 0.045)).astype(float),
    "binary": lambda rng, n: 1.0 * (smooth(rng, n) > scipy.special.ndtri(0.9)),
    "exact zeros": _force,
    "white noise": lambda rng, n: rng.standard_normal((n, 200)),
    "masked surface": _surface,
}


@cache
def real(folder):
    """Centred curves of published data sets, thinned to about 50 points."""

    def table(name, **options):
        return pd.read_csv(Path(folder, name), **options)

    ecg, chlorine = (
        table(f"{n}_TRAIN.tsv", sep="\t", header=None) for n in ("ECG5000", "ChlorineConcentration")
    )
    dti, weather = table("dti.csv"), table("canadian_weather.csv")
    found = {
        "ECG 1": ecg[ecg[0] == 1].iloc[:, 1:],
        "ECG 2": ecg[ecg[0] == 2].iloc[:, 1:],
        "chlorine": chlorine.iloc[:, 1:],
        "DTI": dti.filter(like="cca_").dropna(),
        "EEG": table("attention.csv").iloc[:, 9:],
        "photometry": table("photometry.csv").filter(like="signal_").dropna(),
        "rainfall": weather.pivot(index="station", columns="day", values="precipitation"),
    }
    arrays = {n: c.to_numpy(float)[:, :: max(c.shape[1] // POINTS, 1)] for n, c in found.items()}
    return {name: curves - curves.mean(0) for name, curves in arrays.items()}


def noise(kind, rng, n, folder):
    if kind in KINDS:
        return KINDS[kind](rng, n)
    curves = real(folder)[kind]
    return curves[rng.integers(len(curves), size=n)]


def groups(rng, folder, kind, sizes, scales=None, components=1, paired=False):
    """Curves, hypotheses and roles. In "ECG 2 / ECG 1", the first kind is the first group's."""
    kinds = kind.split(" / ")

    def layer():
        parts = zip(sizes, scales or [1] * len(sizes), strict=True)
        return np.concatenate(
            [s * noise(kinds[-bool(i)], rng, n, folder) for i, (n, s) in enumerate(parts)]
        )

    values, roles = layer(), {}
    dims = ("curve", "time") if values.ndim == 2 else ("curve", "lat", "lon")
    if paired:  # The second condition varies twice as much, so skewness does not cancel.
        values = np.stack([values + layer(), values + 2 * layer()], -1)
    elif components > 1:
        values = np.stack([values, *(values / 2 + layer() for _ in range(components - 1))], -1)
    if values.ndim > len(dims):
        dims, roles = (*dims, "component"), {"components": "component"}
    x = xr.DataArray(values, {"group": ("curve", np.repeat(range(len(sizes)), sizes))}, dims)
    roles |= {"dim": ["lat", "lon"]} if "lat" in dims else {}
    return x, "paired" if paired else "tukey" if len(sizes) > 1 else "each", roles


FALLING = (1.75, 1.375, 1)
SETTINGS = [
    ("Gaussian", (5, 5, 5), {}),
    ("Gaussian", (5, 30), {}),
    ("Gaussian", (8, 10, 12), {"scales": FALLING}),
    ("Gaussian", (15, 15, 15), {}),
    ("Gaussian", (15, 20, 30), {"scales": FALLING}),
    ("Gaussian", (15, 200), {"scales": (2, 1)}),
    ("Gaussian", (200, 200), {}),
    ("Gaussian", (5,), {}),
    ("Gaussian", (15,), {}),
    ("Gaussian", (15,), {"paired": True}),
    ("Gaussian", (8, 10, 12), {"scales": FALLING, "components": 3}),
    ("Gaussian", (15, 20, 30), {"scales": FALLING, "components": 3}),
    ("Gaussian", (8,), {"components": 3}),
    ("very smooth", (15,), {}),
    ("very smooth", (15, 60), {"scales": (2, 1)}),
    ("t3", (8, 10, 12), {"scales": FALLING}),
    ("t3", (30,), {}),
    ("t3", (20, 20), {"components": 3}),
    ("lognormal", (30,), {}),
    ("lognormal", (10,), {}),
    ("lognormal", (200,), {}),
    ("lognormal", (20, 20, 20), {}),
    ("lognormal", (20, 60, 60), {"scales": (3, 1, 1)}),
    ("lognormal", (10, 40), {}),
    ("lognormal", (20,), {"paired": True}),
    ("lognormal", (20, 60), {"components": 3}),
    ("mildly lognormal", (15,), {}),
    ("mildly lognormal", (60,), {}),
    ("mildly lognormal", (20, 20), {"scales": (3, 1)}),
    ("mildly lognormal", (15, 45), {}),
    ("counts", (10, 40), {}),
    ("counts", (25, 25), {}),
    ("counts", (40, 200), {}),
    ("binary", (10, 40), {}),
    ("binary", (30, 30), {}),
    ("binary", (50, 200), {}),
    ("exact zeros", (15, 150), {}),
    ("exact zeros", (20, 20), {}),
    ("white noise", (8, 10, 12), {"scales": FALLING}),
    ("white noise", (20,), {"paired": True}),
    ("white noise", (5, 30), {}),
    ("masked surface", (8, 10, 12), {"scales": FALLING}),
    ("masked surface", (15, 40), {}),
    ("ECG 2 / ECG 1", (15, 45, 45), {}),
    ("ECG 1", (30,), {}),
    ("ECG 2", (20, 20), {}),
    ("chlorine", (10, 40), {}),
    ("chlorine", (25, 25, 25), {}),
    ("DTI", (10, 100), {}),
    ("DTI", (20,), {}),
    ("EEG", (15,), {"paired": True}),
    ("EEG", (8, 24), {}),
    ("photometry", (12, 12, 12), {}),
    ("photometry", (40,), {}),
    ("rainfall", (10, 30), {}),
]


def title(kind, sizes, options):
    parts = [", ".join(map(str, sizes))]
    parts += [f"spread {' : '.join(map(str, options['scales']))}"] if "scales" in options else []
    parts += ["paired"] * ("paired" in options) + ["3 components"] * ("components" in options)
    return f"{kind} | {'; '.join(parts)}"


# Designs for the linear model. Each takes the size of an effect, and gives curves and arguments.


def confounded(rng, effect, **question):
    """The covariate differs between the groups, and the spread grows with it."""
    group = np.repeat([0, 1, 2], [10, 14, 12])
    age = rng.normal(size=36) + 0.7 * group
    values = smooth(rng, 36) * np.exp(0.3 * age[:, None]) + effect * (group == 2)[:, None]
    values += age[:, None] * ("slope" not in question)
    return fdaxr.curves(values, group=group, age=age), question or {"covariates": "age"}


def mixed(rng, effect):
    """2 x 8 subjects, 2 conditions, 1 to 5 trials, random slopes; a quarter lack a condition."""
    slots = [(g, c) for g in range(16) for c in range(2) if g % 4 or c == g // 4 % 2]
    who, condition = np.repeat(slots, rng.integers(1, 6, len(slots)), 0).T
    values = 2 * smooth(rng, 16)[who] + smooth(rng, len(who))
    values += (condition[:, None] - 0.5) * smooth(rng, 16)[who] + effect * (
        who // 8 + condition / 3
    )[:, None]
    x = fdaxr.curves(values, id=who, arm=who // 8, condition=condition)
    return x, {"hypotheses": "factorial", "by": ["arm", "condition"], "subject": "id"}


def gaps(rng, effect):
    """Most curves lack a stretch of up to half the domain."""
    group, t = np.repeat([0, 1, 2], [15, 20, 30]), np.arange(POINTS)
    start, length = rng.integers(POINTS, size=(65, 1)), rng.integers(-5, POINTS // 2, (65, 1))
    values = smooth(rng, 65) + effect * (group == 2)[:, None]
    values[(t - start) % POINTS < length] = np.nan
    return fdaxr.curves(values, group=group), {"nan_policy": "available"}


@cache
def _study(folder, name, prefix):
    table = pd.read_csv(Path(folder, name))
    columns = [*table.filter(like=prefix)][::2]
    return table, table[columns].to_numpy()


def dti(rng, folder, tract="cca_"):
    """60 subjects with all their visits and gaps, in two arms that are assigned at random."""
    table, values = _study(folder, "dti.csv", tract)
    ids = rng.permutation(table.subject.unique())[:60]
    rows = table.subject.isin(ids).to_numpy()
    labels = {name: table[name].to_numpy()[rows] for name in ("subject", "sex", "case")}
    x = fdaxr.curves(values[rows], arm=np.isin(labels["subject"], ids[:20]), **labels)
    return x, {
        "by": "arm",
        "subject": "subject",
        "covariates": ["sex", "case"],
        "nan_policy": "available",
    }


def photometry(rng, folder):
    """200 trials of the 8 mice, each given a condition at random, adjusted for the interval."""
    table, values = _study(folder, "photometry.csv", "signal_")
    rows = rng.choice(np.flatnonzero(table.iri.notna()), 200, replace=False)
    labels = {"mouse": table.mouse.to_numpy()[rows], "iri": table.iri.to_numpy()[rows]}
    x = fdaxr.curves(values[rows], condition=rng.integers(2, size=200), **labels)
    return x, {
        "by": "condition",
        "subject": "mouse",
        "covariates": "iri",
        "nan_policy": "available",
    }
