"""Draw the manual's pictures from simulated data.

python examples/gallery.py docs/pictures
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage
import xarray as xr

import fdaxr
from fdaxr import plot

SUPREMUM = {"statistic": "supremum", "rng": 1}
PERCENT = np.arange(101)


def noise(seed, *shape, width=6):
    """Smooth along the last axis, with variance 1."""
    white = np.random.default_rng(seed).normal(size=shape)
    smooth = scipy.ndimage.gaussian_filter1d(white, width, mode="wrap")
    return smooth / smooth.std()


def bump(t, at, width):
    return np.exp(-(((t - at) / width) ** 2))


def strides(values, name, units, **labels):
    x = fdaxr.curves(values, PERCENT, **labels).assign_attrs(long_name=name, units=units)
    x.time.attrs.update(long_name="gait cycle", units="%")
    return x


def statistics():
    result = fdaxr.mgph(fdaxr.simulate.demo(), **SUPREMUM).sel(hypothesis="C - B")
    figure, ax = plt.subplots(figsize=(6, 2.8), layout="constrained")
    t, tf = result.time, result.pointwise
    ax.fill_between(t, tf, alpha=0.25)
    ax.plot(t, tf)
    ax.axhline(tf.mean(), color="black", lw=1)
    ax.text(36, tf.mean() + 3, "integral: the average height", ha="center")
    peak = (tf.idxmax().item(), tf.max().item())
    ax.annotate(
        "supremum: the highest point", peak, (18, 0.93 * peak[1]), arrowprops={"arrowstyle": "->"}
    )
    ax.set(
        xlabel="gait cycle [%]", ylabel="(difference / its error)²", xlim=(0, 100), ylim=(0, None)
    )
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def paired():
    knee = 5 + 55 * bump(PERCENT, 72, 14) + 4 * noise(1, 16, 1, 101) + 2 * noise(2, 16, 2, 101)
    knee[:, 1] += 8 * bump(PERCENT, 18, 10)
    x = strides(
        knee.reshape(32, -1),
        "knee angle",
        "degrees",
        id=np.repeat(range(16), 2),
        speed=["slow", "swift"] * 16,
    )
    return plot.overview(
        fdaxr.mgph(fdaxr.per_subject(x, subject="id", components="speed"), "paired", **SUPREMUM)
    )


def factorial():
    sex, arm = np.repeat(["F", "M"], 40), np.tile(["control", "therapy"], 40)
    effect = (arm == "therapy") * (1 + (sex == "M"))
    values = (
        30 * bump(PERCENT, 55, 25)
        + 2 * noise(3, 80, 101)
        + np.outer(2.5 * effect, bump(PERCENT, 60, 12))
    )
    x = strides(values, "hip angle", "degrees", sex=sex, arm=arm)
    return plot.overview(fdaxr.mgph(x, "factorial", by=["sex", "arm"], **SUPREMUM))


def muscles():
    values = 20 * bump(PERCENT, 30, 20)[:, None] + 3 * noise(4, 60, 4, 101).mT
    values[30:, :, 2] += 7 * bump(PERCENT, 45, 9)
    x = strides(values, "activation", "%", group=np.repeat(["control", "pain"], 30))
    x = x.assign_coords(component=["soleus", "tibialis", "vastus", "biceps"])
    return plot.differences(fdaxr.mgph(x, components="component", **SUPREMUM))


def channels():
    t, names = np.arange(0, 600, 4), ["Fz", "FCz", "Cz", "CPz", "Pz", "POz", "Oz", "Iz"]
    values = noise(5, 44, 8, 150) + 3 * np.sin(t / 60) * bump(t, 250, 150)
    values[22:] += 2.2 * bump(np.arange(8), 4, 1.5)[:, None] * bump(t, 340, 60)
    coords = {
        "group": ("curve", np.repeat(["control", "patient"], 22)),
        "channel": names,
        "time": ("time", t, {"units": "ms"}),
    }
    x = xr.DataArray(
        values, coords, ("curve", "channel", "time"), attrs={"long_name": "voltage", "units": "µV"}
    )
    chain = {name: names[i + 1 : i + 2] for i, name in enumerate(names)}
    return plot.overview(
        fdaxr.mgph(
            x, dim=["channel", "time"], statistic="cluster", adjacency=chain, sampler="wild", rng=1
        )
    )


def surface():
    lat, lon = np.arange(-60, 61, 5), np.arange(0, 360, 10)
    values = scipy.ndimage.gaussian_filter(
        np.random.default_rng(6).normal(size=(60, 25, 36)), (0, 2, 2), mode="wrap"
    )
    coords = {"forcing": ("run", ["low", "medium", "strong"] * 20), "lat": lat, "lon": lon}
    x = xr.DataArray(values, coords, ("run", "lat", "lon"))
    x = x + xr.DataArray([0, 0.25, 0.5] * 20, dims="run") * bump(x.lat, 0, 18) * bump(
        x.lon, 220, 50
    )
    x = x.where((x.lon > 90) | (x.lat < 0)).assign_attrs(long_name="temperature", units="K")
    return plot.maps(fdaxr.mgph(x, "dunnett", by="forcing", dim=["lat", "lon"], **SUPREMUM))


def groups():
    return plot.overview(fdaxr.mgph(fdaxr.simulate.demo(), **SUPREMUM))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    Path(sys.argv[1]).mkdir(exist_ok=True)
    for draw in (statistics, groups, paired, factorial, muscles, channels, surface):
        figure = draw()
        figure.savefig(
            Path(sys.argv[1], f"{draw.__name__}.png"), dpi=110, metadata={"Software": None}
        )
        plt.close(figure)
