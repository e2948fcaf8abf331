"""One self-contained HTML page about a result."""

import base64
import io
from collections.abc import Callable
from importlib.resources import files
from typing import NamedTuple

import xarray as xr

from fdaxr import plot
from fdaxr._edges.figures import Figure
from fdaxr._edges.storage.places import check_format, write_file
from fdaxr._edges.text import wording
from fdaxr._edges.text.description import decisions, equivalences, places
from fdaxr._errors import require
from fdaxr._labelled.inputs.dependence import inherited_notes
from fdaxr._labelled.questions.options import Path
from fdaxr._labelled.results.datasets import stored_roles
from fdaxr._labelled.results.summary import with_hypotheses

_MOST_ROWS = 2000
_FOLDED = 25  # A longer table shows its most significant rows, and all of them on a click.


class _Picture(NamedTuple):
    caption: str
    draw: Callable[..., Figure]


def _pictures(result: xr.Dataset) -> list[_Picture]:
    roles = stored_roles(result)
    dims = sum(dim in result.dims for dim in roles.dim)
    chosen = [_Picture("Overview: means above, differences below.", plot.overview)]
    if dims == 1:
        if roles.across or roles.components:
            chosen.append(_Picture("Mean curves.", plot.curves))
        chosen.append(_Picture("Estimated contrasts.", plot.differences))
        if "pointwise" in result:
            chosen.append(_Picture("The statistic at each point.", plot.pointwise))
    if dims == 2 or (dims == 1 and len(roles.across) == 1 and result.sizes[roles.across[0]] > 3):
        chosen.append(_Picture("Estimated contrasts as maps.", plot.maps))
    if result["pvalue"].size > 3:
        chosen.append(_Picture("Adjusted p-values.", plot.pvalues))
    if "null_distribution" in result:
        chosen.append(_Picture("Null distributions from the bootstrap.", plot.null_distribution))
    return chosen


def _render(picture: _Picture, result: xr.Dataset) -> dict[str, object]:
    figure, image = picture.draw(result, ax=Figure()), io.BytesIO()
    zoom = 1.5 if picture.draw is plot.overview else 1
    figure.savefig(image, format="png", dpi=140 * zoom, metadata={"Software": None})
    data, width = (
        base64.b64encode(image.getvalue()).decode(),
        round(90 * zoom * figure.get_figwidth()),
    )
    return {"caption": picture.caption, "data": data, "width": width}


def page(result: xr.Dataset, title: str = "Functional ANOVA", margin: float | None = None) -> bytes:
    """The HTML."""
    jinja2 = require("jinja2", "plot", "A report")
    result = with_hypotheses(result).compute()
    template = files("fdaxr._edges.text").joinpath("report.html.j2").read_text("utf-8")
    text: str = jinja2.Template(template, autoescape=True).render(
        title=title,
        headline=wording.headline(result),
        warnings=inherited_notes(result),
        data=wording.describe_data(result),
        question=wording.question(result),
        conclusions=wording.conclusions(result),
        decisions=[decisions(result, most) for most in (_FOLDED, _MOST_ROWS)],
        places=[places(result, most) for most in (_FOLDED, _MOST_ROWS)],
        equivalence=None if margin is None else equivalences(result, margin),
        figures=[_render(picture, result) for picture in _pictures(result)],
        methods=wording.methods_paragraph(result),
        citation=wording.CITATION,
    )
    return text.encode()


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
    check_format(path, "a report", (".html", ".htm"))
    write_file(path, page(result, title))
