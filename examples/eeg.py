"""Channels: simulated evoked potentials, with a late wave in patients at two electrodes."""

import numpy as np
import xarray as xr

import fdaxr

rng, t = np.random.default_rng(0), np.arange(0, 600, 4)
channels, group = ["Fz", "Cz", "Pz", "Oz", "C3", "C4"], np.repeat(["control", "patient"], [24, 18])
waves = np.cos(np.pi * np.arange(12)[:, None] * t / 600)

values = (rng.normal(size=(42, 1, 12)) + rng.normal(size=(42, 6, 12))) @ waves / 3
values[24:, 1:3] += 3.5 * np.exp(-(((t - 320) / 50) ** 2))
coords = {"group": ("subject", group), "channel": channels, "time": ("time", t, {"units": "ms"})}
x = xr.DataArray(values, coords, ("subject", "channel", "time"))

result = fdaxr.mgph(x, across="channel", statistic="supremum", adjust="step-down", rng=1)
print(fdaxr.describe(result))
