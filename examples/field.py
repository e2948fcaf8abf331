"""Surfaces: two simulated ensembles of sea temperature, with a land mask and area weights."""

import numpy as np
import scipy.ndimage
import xarray as xr

import fdaxr

lat, lon = np.arange(-60, 61, 5), np.arange(0, 360, 10)
noise = np.random.default_rng(0).normal(size=(40, len(lat), len(lon)))
coords = {"forcing": ("run", ["low", "high"] * 20), "lat": lat, "lon": lon}
x = xr.DataArray(scipy.ndimage.gaussian_filter(noise, (0, 2, 2)), coords, ("run", "lat", "lon"))
x = x + 0.4 * (x.forcing == "high") * np.exp(-((x.lat / 15) ** 2) - ((x.lon - 220) / 40) ** 2)
x = x.where((x.lon > 90) | (x.lat < 0))  # land

rows = fdaxr.contrasts.dunnett(x, by="forcing", control="low")
area = np.cos(np.deg2rad(x.lat))
print(fdaxr.describe(fdaxr.mgph(x, rows, dim=["lat", "lon"], weights=area, rng=1)))
where = fdaxr.mgph(x, rows, dim=["lat", "lon"], statistic="supremum", rng=1)
print(fdaxr.intervals(where).to_string())
