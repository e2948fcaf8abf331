"""What the linear model adds to a result."""

import numpy as np
import xarray as xr

from fdaxr._core.statistics import STATISTICS
from fdaxr._labelled.inputs.layout import axis
from fdaxr._labelled.inputs.variables import Variable
from fdaxr._labelled.stages.ask import Question
from fdaxr._labelled.stages.linear_fit import LinearFit
from fdaxr._labelled.stages.model_checks import members_of


def estimate_attrs(quantity: dict[str, str], slope: Variable | None) -> dict[str, str]:
    """The name and units of what is tested."""
    if slope is None:
        return quantity
    name = f"slope of {quantity['long_name']}" if "long_name" in quantity else "slope"
    per = slope.units or f"unit of {slope.name}"
    return {
        "long_name": f"{name} on {slope.name}",
        "units": f"{quantity.get('units', '')} per {per}".strip(),
    }


def model_variables(fit: LinearFit, question: Question) -> dict[str, xr.Variable]:
    """Slopes, the counts behind each cell, and what a confidence region needs."""
    layout, terms, points = question.layout, fit.model.terms, fit.points
    by, rest = tuple(layout.factors), layout.points + layout.components
    units = points.units.T * fit.cells.present
    found = {}
    if terms.has_subjects:
        subjects = [len(members_of(terms, np.array([cell]))) for cell in range(terms.cells)]
        found["cell_subjects"] = xr.Variable(by, np.reshape(subjects, layout.shape(by)))
    if question.options.nan_policy == "available":
        dims, counts = by + layout.points, {"pointwise_size": points.curves.T * fit.cells.present}
        counts |= {"pointwise_subjects": units} if terms.has_subjects else {}
        found |= {
            name: xr.Variable(dims, n.reshape(layout.shape(dims))) for name, n in counts.items()
        }
    if terms.slope is not None:
        slopes = fit.estimates.mean[0].reshape(len(units.T), terms.cells, -1).swapaxes(0, 1)
        slopes = np.where((units > 1)[:, :, None], slopes, np.nan).reshape(layout.shape(by + rest))
        attrs = estimate_attrs(fit.cells.quantity, question.variables.slope)
        found["cell_slope"] = xr.Variable(by + rest, slopes, attrs)
    if fit.model.columns:
        slopes = np.where(fit.cells.present[:, None], fit.covariate_slopes, np.nan)
        found["covariate"] = axis("covariate", [column.name for column in fit.model.columns])
        found["covariate_slope"] = xr.Variable(
            ("covariate", *rest), slopes.reshape(-1, *layout.shape(rest))
        )
    if not terms.is_plain and STATISTICS[question.options.statistic].clusters is None:
        root = fit.estimates.root[0].reshape(len(units.T), terms.cells, -1).swapaxes(0, 1)
        found["model_root"] = xr.Variable(
            (*by, *rest, "model_mode"), root.reshape(*layout.shape(by + rest), -1)
        )
    return found


def model_attrs(fit: LinearFit, question: Question) -> dict[str, object]:
    """What was adjusted for, and what the independent unit was."""
    variables, model = question.variables, fit.model
    centres = {column.name: column.centre for column in (*model.columns, model.slope) if column}
    numbers = (v.name for v in variables.regressors if v.levels is None)
    attrs: dict[str, object] = {
        "covariates": "\n".join(variable.name for variable in variables.covariates),
        "slope": variables.slope.name if variables.slope else "",
        "adjusted_to": "\n".join(f"{name} = {centres[name]:.4g}" for name in numbers),
    }
    if variables.subject is not None:
        attrs |= {"subject": variables.subject.name, "n_subjects": len(model.terms.key)}
        attrs["within_subjects"] = "\n".join(model.within)
    return attrs
