"""Notice curves that share a subject, however the array was made."""

import re

import pandas as pd
import xarray as xr

from fdaxr._errors import DependenceWarning, Notes, listing, warn
from fdaxr._labelled.inputs.arranging import Arranged
from fdaxr._labelled.inputs.factors import label_values
from fdaxr._labelled.inputs.layout import lines_of

# An attribute of a coordinate that a reader was told names subjects. It holds the reader's
# warning, which a test replaces by its own.
SHARED = "names_subjects"
_MOST_CHECKED = 2**20  # of lazy labels
_BEINGS = (
    "subject|subj|sub|participant|patient|person|animal|individual|athlete|volunteer|donor|child|"
    "infant|mouse|rat|monkey|horse|dog|cow"
)
_SUBJECT = re.compile(rf"({_BEINGS})s?[ _.-]?(id|no|nr|num|number|code|name)?|[ps]?id")


def names_subjects(name: str) -> bool:
    """Whether a column's name suggests that it says whom a curve is from."""
    return bool(_SUBJECT.fullmatch(name.casefold()))


def repeated_labels(variable: xr.Variable) -> pd.Index:
    """The labels that several curves have."""
    labels = pd.Index(label_values(variable, slice(_MOST_CHECKED if variable.chunks else None)))
    labels = labels.dropna()
    return labels[labels.duplicated()].unique()


def dependence_message(name: str, shared: pd.Index) -> str:
    """The warning."""
    return (
        f"Several curves have the same {name!r} ({listing(shared, 5)}), but the tests assume "
        "independent curves, and their p-values are otherwise wrong. If these are trials or "
        f"conditions of the same subjects, pass subject={name!r} to mgph, or use "
        "fdaxr.per_subject. If they are different people, give them different names."
    )


def inherited_notes(data: xr.DataArray | xr.Dataset) -> Notes:
    """The warnings that came with curves from a file, or with moments or a result."""
    return Notes(lines_of(data, "warnings"))


def notes_of_curves(data: xr.DataArray) -> Notes:
    """The inherited warnings, but for a reader's about subjects, which may no longer hold."""
    outdated = {coord.attrs.get(SHARED) for coord in data.coords.values()}
    return Notes(line for line in inherited_notes(data) if line not in outdated)


def warn_of_shared_subjects(data: xr.DataArray, curves: Arranged, notes: Notes) -> None:
    """Curves of one subject are not independent, unless the subjects are what is compared."""
    for name, variable in data.coords.variables.items():
        named = SHARED in variable.attrs or names_subjects(str(name))
        if not named or variable.dims != (curves.dim,) or name in curves.layout.factors:
            continue
        if len(shared := repeated_labels(variable)):
            warn(dependence_message(str(name), shared), notes, DependenceWarning)
            return
