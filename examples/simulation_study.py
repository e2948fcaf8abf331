"""Redo any part of the simulation study of Munko et al. (2023), with all seven tests.

    python examples/simulation_study.py out                     the 28 validation scenarios
    python examples/simulation_study.py out --all               all 324
    python examples/simulation_study.py out --all --only pairing=negative --only alternative=null
    python examples/simulation_study.py out --ucr FOLDER        the two data-inspired studies

Each scenario is saved in the output folder when it is done, and a rerun skips it.
"""

import argparse
import itertools
import zlib
from pathlib import Path

import pandas as pd

import fdaxr

METHODS = ["fmax", "gpf", "l2b", "fb", "cafb", "gph-bonferroni", "mgph"]
FIELDS = ["contrasts", "scaled", "alternative", "distribution", "size_factor", "pairing"]
DISTRIBUTIONS, PAIRINGS = ["normal", "t5", "chi2"], ["equal", "positive", "negative"]
SETTINGS = [("null", 1), ("null", 2), ("null", 4), *((f"A{i}", 1) for i in range(1, 7))]


def all_scenarios():
    for contrasts, scaled, (alternative, size), distribution, pairing in itertools.product(
        ["dunnett", "tukey"], ["no", "yes"], SETTINGS, DISTRIBUTIONS, PAIRINGS
    ):
        yield contrasts, scaled, alternative, distribution, size, pairing


def validation_scenarios():
    """Each setting three times, with the other factors rotating, and the paper's worst case."""
    for (i, (alternative, size)), j in itertools.product(enumerate(SETTINGS), range(3)):
        run = 3 * i + j
        contrasts, scaled = ["dunnett", "tukey"][run % 2], ["no", "yes"][run // 2 % 2]
        yield contrasts, scaled, alternative, DISTRIBUTIONS[j], size, PAIRINGS[(i + j) % 3]
    yield "tukey", "no", "null", "normal", 1, "negative"


def paper_model(scenario):
    _, scaled, alternative, distribution, size, pairing = scenario
    sizes = [size * n for n in (15, 20, 25, 30)]
    return fdaxr.simulate.paper_model(
        alternative, distribution=distribution, pairing=pairing, scaled=scaled == "yes", sizes=sizes
    )


def data_models(folder):
    """Gaussian curves like the two data sets, with and without their differences in mean."""
    from paper_analyses import read_data

    for name, x in read_data(folder).items():
        own = fdaxr.simulate.fitted_model(x)
        yield ("tukey", "no", "fitted", name, 1, "own"), own
        null = own.assign(cell_mean=0 * own.cell_mean)
        # The published ECG error rates arise only with each group's own covariance.
        if name == "ecg":
            yield ("tukey", "no", "null", name, 1, "own"), null
        else:
            pooled = fdaxr.simulate.fitted_model(x, by=None).cell_loading
            null = null.drop_vars("cell_loading").assign(cell_loading=pooled.expand_dims(group=3))
            yield ("tukey", "no", "null", name, 1, "pooled"), null


def run(scenario, model, runs):
    """Rejection rates in percent, laid out as the paper's tables are."""
    seed = zlib.crc32(repr(scenario).encode())
    result = fdaxr.power(
        model, scenario[0], method=METHODS, n_simulations=runs, n_resamples=1000, rng=seed
    ).isel(n=0)
    table = result.power.transpose("hypothesis", "method").to_pandas()
    table.index = [f"H{i + 1}" for i in range(len(table))]
    if scenario[2] == "null":
        table.loc["FWER"] = result.power_any.values
    table = (100 * table).round(4).rename(columns={"gph-bonferroni": "gph"})
    labels = dict(zip(FIELDS, scenario, strict=True), runs=runs)
    return table.rename_axis("hypothesis").reset_index().assign(**labels)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("output", type=Path)
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--only", action="append", default=[], metavar="FIELD=VALUE")
    parser.add_argument("--ucr", type=Path, help="the folder with the two UCR files")
    parser.add_argument("--runs", type=int, default=2000)
    args = parser.parse_args()
    wanted = dict(item.partition("=")[::2] for item in args.only)
    if set(wanted) - set(FIELDS):
        parser.error(f"--only takes these fields: {', '.join(FIELDS)}")
    if args.ucr:
        studies = data_models(args.ucr)
    else:
        scenarios = all_scenarios() if args.all else validation_scenarios()
        studies = ((scenario, paper_model(scenario)) for scenario in scenarios)

    args.output.mkdir(parents=True, exist_ok=True)
    tables = []
    for scenario, model in studies:
        if any(str(scenario[FIELDS.index(field)]) != value for field, value in wanted.items()):
            continue
        path = args.output / ("-".join(map(str, (*scenario, args.runs))) + ".csv")
        if not path.exists():
            run(scenario, model, args.runs).to_csv(path.with_suffix(".tmp"), index=False)
            path.with_suffix(".tmp").replace(path)
        tables.append(pd.read_csv(path, keep_default_na=False))
    if not tables:
        parser.error("no scenario matches --only")
    print(pd.concat(tables).set_index([*FIELDS, "hypothesis"]).to_string())


if __name__ == "__main__":
    main()
