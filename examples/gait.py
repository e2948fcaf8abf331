"""Vector curves: simulated hip, knee and ankle angles of two groups, before and after a therapy."""

import numpy as np
import xarray as xr

import fdaxr

rng, t = np.random.default_rng(0), np.linspace(0, 100, 101)
waves = np.cos(np.pi * np.arange(6)[:, None] * t / 100)
subject, visit = np.repeat(np.arange(40), 2), np.tile([1, 2], 40)
arm = np.where(subject < 20, "control", "therapy")

values = 4 * rng.normal(size=(40, 3, 6))[subject] @ waves + rng.normal(size=(80, 3, 6)) @ waves
values[(arm == "therapy") & (visit == 2), 1] += 6 * np.exp(-(((t - 70) / 10) ** 2))
labels = {"subject": ("curve", subject), "arm": ("curve", arm), "visit": ("curve", visit)}
coords = labels | {"joint": ["hip", "knee", "ankle"], "time": t}
trials = xr.DataArray(values, coords, ("curve", "joint", "time"))

design = {"by": ["arm", "visit"], "subject": "subject", "components": "joint"}
print(fdaxr.describe(fdaxr.mgph(trials, "factorial", statistic="supremum", rng=1, **design)))
