"""The library's messages in the command's terms.

Messages write an argument as `name` or name='value', and a function as fdaxr.name. Users' own text
stands in quotes, and is left alone.
"""

import re

_FLAGS = {"covariates": "covariate", "rng": "seed", "hypotheses": "contrasts", "grid": "regrid"}
_ARGUMENTS = """
    across adjacency adjust alpha average by cache components covariates cycle date_format decimal
    delimiter dim encoding grid header hypotheses id ignore labels layout margin method n_resamples
    nan_policy overwrite pattern regrid rng rows sampler sheet slope statistic subject threshold
    time value weights
"""
_NAME = "|".join(_ARGUMENTS.split())
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_PHRASES = {
    r"pass subject=(Q) to mgph, or use fdaxr\.per_subject": r"pass --subject \1",
    r"by passing the curves as they are to mgph, with subject=Q": "with --by, not --repeated",
    r"name those in `components`": "name those in --repeated",
    r"fdaxr\.stack_curves\(x, \[(Q), \.\.\.\]\)": r"--stack \1",
    r"(?:Rename (?:it|yours) first): x\.rename\(.*?\)": "Rename it in the file",
    r"or join them with \.to_dataarray.*": "with --value.",
    r"Convert them with \.astype\(float\)": "Save them as numbers",
    r"In Python, label one with .*": "Save them through xarray, with named dimensions.",
    r", or to a pandas Categorical if these are categories": ", or to names for categories",
    r"Use fdaxr\.load": "Pass the curves themselves",
    r"use the hypotheses 'each' with `null_value`": "use --contrasts each",
    r"\(with 'tukey', ": "(with --contrasts tukey, ",
    r"To test one group against a reference curve": "To test one group against 0",
    r"Pass partial='keep' to keep parts": "Use a longer series",
    r"To judge whole differences, test contrasts.*": "",
    r"a pandas Categorical": "names",
    r"fdaxr\.regrid": "--regrid",
    r"fdaxr\.per_subject": "--average",
    r"fdaxr\.(m?gph)(?: with its default sampler)?": r"--method \1",
    r"fdaxr\.(?:intervals|clusters)": "--intervals",
    r"id=\[.*?\] \(--id for each\)": "one more --id",
    r"\w+=(?:Q|\.\.\.|True|False) \((--(?:[^()]|\((?:[^()]|\([^()]*\))*\))*)\)": r"\1",
}


def _flag(name: str) -> str:
    return "--" + _FLAGS.get(name, name).replace("_", "-")


def _argument(match: re.Match[str]) -> str:
    if name := match["named"]:
        return _flag(name)
    if not (name := match["set"]):
        return match[0]
    value = match["value"]
    plain = re.fullmatch(r"'[\w-]+'", value)
    return _flag(name) + ("" if value == "True" else f" {value[1:-1] if plain else value}")


def in_flags(message: str) -> str:
    """A message that names flags, not Python calls."""
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase.replace("Q", f"(?:{_QUOTED})"), replacement, message)
    pattern = (
        rf"`(?P<named>{_NAME})`|(?<![\w(])(?P<set>{_NAME})=(?P<value>{_QUOTED}|True)(?![,\w]\s?\w*=)"
        rf"|(?<!\w)(?:{_QUOTED})(?!\w)"
    )
    return re.sub(
        r"\bn_resamples(=| |\b)",
        lambda m: "--n-resamples" + " " * bool(m[1]),
        re.sub(pattern, _argument, message),
    )
