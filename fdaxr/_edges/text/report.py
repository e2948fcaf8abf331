"""One self-contained HTML page about a result."""

import base64
import io
import pathlib
from importlib.resources import files
from typing import Any

import xarray as xr

from fdaxr import plot
from fdaxr._edges.figures import Figure
from fdaxr._edges.text import wording
from fdaxr._errors import require
from fdaxr._labelled.inputs.dependence import inherited_notes
from fdaxr._labelled.questions.options import Path
from fdaxr._labelled.results.datasets import stored_roles
from fdaxr._labelled.results.summary import with_hypotheses


def _figures(result: xr.Dataset) -> list[tuple[str, Any]]:
    dims, banded = len(stored_roles(result).dim), "lower" in result
    chosen: list[tuple[str, Any]] = []
    if dims == 1:
        spread = (result["cell_size"] > 0).sum() <= 7
        chosen.append(
            ("Mean curves" + (", with one standard deviation." if spread else "."), plot.curves)
        )
        bands = (
            ", with simultaneous bands. Shading marks where the hypothesis as a whole is rejected."
            if banded
            else "."
        )
        chosen.append((f"Estimated contrasts{bands}", plot.differences))
        if "pointwise" in result:
            chosen.append(("The statistic at each point.", plot.pointwise))
    elif dims == 2:
        chosen.append(("Mean surfaces.", plot.curves))
        chosen.append(
            ("Estimated contrasts." + " Lines enclose where they differ." * banded, plot.maps)
        )
    if result["pvalue"].size > 3:
        chosen.append(("Adjusted p-values.", plot.pvalues))
    if "null_distribution" in result:
        chosen.append(("Null distributions from the bootstrap.", plot.null_distribution))
    return chosen


def _render(draw: Any, result: xr.Dataset) -> tuple[str, int]:
    figure, image = draw(result, ax=Figure()), io.BytesIO()
    figure.savefig(image, format="png", dpi=140, metadata={"Software": None})
    return base64.b64encode(image.getvalue()).decode(), round(90 * figure.get_figwidth())


def report(result: xr.Dataset, path: Path, *, title: str = "Functional ANOVA") -> None:
    """Write an HTML file with the data's description, decisions, figures, warnings and methods.

    Parameters
    ----------
    result : xarray.Dataset
        From `mgph`, `gph` or `fanova`.
    path : path
        The file, which needs nothing else to be shown. An existing one is replaced.
    title : str
        The heading.

    Examples
    --------
    >>> import fdaxr, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fdaxr.report(fdaxr.gph(fdaxr.simulate.demo(), rng=1), f"{folder}/gait.html")
    ...     "seed 1" in pathlib.Path(folder, "gait.html").read_text("utf-8")
    True
    """
    jinja2 = require("jinja2", "plot", "A report")
    result = with_hypotheses(result).compute()
    template = files("fdaxr._edges.text").joinpath("report.html.j2").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True).render(
        title=title,
        headline=wording.headline(result),
        warnings=inherited_notes(result),
        data=wording.describe_data(result),
        conclusions=wording.conclusions(result),
        decisions=wording.decision_table(result),
        intervals=wording.interval_table(result) if "lower" in result else None,
        figures=[(caption, *_render(draw, result)) for caption, draw in _figures(result)],
        methods=wording.methods_paragraph(result),
        citation=wording.CITATION,
    )
    pathlib.Path(path).write_text(page, "utf-8")
