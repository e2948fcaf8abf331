"""Figures on matplotlib."""

from fdaxr._errors import require

require("matplotlib", "plot", "Plotting")

from matplotlib.figure import Figure  # noqa: E402

__all__ = ["Figure"]
