"""Error rates and power of each sampler and statistic, and how well the advice tells them apart.

    python benchmarks/samplers.py FOLDER null|models|clusters|power [RUNS]

FOLDER holds the ECG, chlorine, DTI, attention, photometry and weather data. Figures are percentages
at a nominal 5%, from 2,000 runs of 1,000 replicates. To be quick, this calls the stages of `mgph`
itself, so that one fit serves several statistics.
"""

import re
import sys
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import populations

import fdaxr
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import single_threaded_blas
from fdaxr._graph.tasks import without_scheduler
from fdaxr._labelled.inputs.layout import Roles
from fdaxr._labelled.questions.options import Options
from fdaxr._labelled.stages.advice import find_advice
from fdaxr._labelled.stages.ask import ask
from fdaxr._labelled.stages.decide import decide
from fdaxr._labelled.stages.draw import draw
from fdaxr._labelled.stages.fit import fit

SAMPLERS, STATISTICS, QUIET = (
    ("auto", "wild", "nonparametric"),
    ("integral", "supremum"),
    Progress(False),
)


def one_run(rng, x, hypotheses, roles):
    """For each statistic: each sampler's rejection, and the sampler that the advice names."""
    options = Options(n_resamples=1000, rng=rng)
    question = ask(
        x, hypotheses, Roles.of("group", roles.get("dim"), roles.get("components")), options
    )
    rejected, named = np.zeros((2, 3), bool), np.zeros(2, int)
    for j, sampler in enumerate(SAMPLERS):
        if sampler != "nonparametric":
            fitted = fit(replace(question, options=replace(options, sampler=sampler)), QUIET)
        for i, statistic in enumerate(STATISTICS):
            chosen = replace(options, sampler=sampler, statistic=statistic)
            fitted = replace(fitted, question=replace(question, options=chosen))
            rejected[i, j] = decide(draw(fitted, QUIET), chosen, QUIET).decisions["global_reject"]
            if sampler == "auto" and (advice := find_advice(fitted, QUIET)):
                named[i] = SAMPLERS.index(advice.sampler)
    return rejected, named


def pair(rates):
    return " / ".join(f"{100 * rate:.1f}" for rate in np.ravel(rates))


def null_row(folder, runs, rng, setting):
    kind, sizes, options = setting
    found = [
        one_run(rng, *populations.groups(rng, folder, kind, sizes, **options)) for _ in range(runs)
    ]
    rejected, named = map(np.array, zip(*found, strict=True))
    followed = np.take_along_axis(rejected, named[:, :, None], 2)[:, :, 0]
    rates = [
        *rejected.mean(0).T,
        (named > 0).mean(0),
        (rejected[:, :, 0] & (named == 0)).mean(0),
        followed.mean(0),
    ]
    usual = (
        SAMPLERS[np.bincount(named[named > 0], minlength=1).argmax()]
        if (named > 0).mean() > 0.05
        else ""
    )
    return [populations.title(*setting), *map(pair, rates), usual]


def rates(runs, rng, make, variants):
    """How often `mgph` rejects anything, for each variant of its arguments."""
    count = np.zeros(len(variants))
    for _ in range(runs):
        x, question = make(rng)
        for i, variant in enumerate(variants):
            count[i] += fdaxr.mgph(x, n_resamples=1000, rng=rng, **question | variant).global_reject
    return count / runs


def models(folder):
    confounded = partial(populations.confounded, effect=0)
    return {
        "10, 14, 12; a confounded covariate; Tukey": confounded,
        "the same; its slope": partial(confounded, hypotheses="each", by=None, slope="age"),
        "the same; equality": partial(confounded, hypotheses="equality", covariates="age"),
        "2 x 8 subjects; 1 to 5 trials; a quarter lack a condition": partial(
            populations.mixed, effect=0
        ),
        "15, 20, 30; most curves have a gap": partial(populations.gaps, effect=0),
        "one sample of 8; 3 components": lambda rng: (
            populations.groups(rng, folder, "Gaussian", (8,), components=3)[0],
            {"hypotheses": "each", "components": "component"},
        ),
        "DTI; 20 and 40 subjects with all visits; sex and case": partial(
            populations.dti, folder=folder
        ),
        "photometry; 200 trials of 8 mice; the interval": partial(
            populations.photometry, folder=folder
        ),
    }


def model_row(folder, runs, rng, name):
    variants = [{"sampler": "wild", "statistic": statistic} for statistic in STATISTICS]
    return [name, pair(rates(runs, rng, models(folder)[name], variants))]


def with_effect(folder, kind, sizes, options, effect, rng):
    """An effect is a shift of the last group or condition: everywhere, or in a bump."""
    x, hypotheses, roles = populations.groups(rng, folder, kind, sizes, **options)
    shape, size = effect
    t = np.linspace(0, 1, x.sizes["time"]) if "time" in x.dims else 0
    curve = size * (np.exp(-(((t - 0.5) / 0.15) ** 2)) if shape == "bump" else 1 + 0 * t)
    if options.get("paired"):
        x[:, :, 1] += curve
    else:
        x[x.group == len(sizes) - 1] += curve
    return x, roles | {"hypotheses": hypotheses}


UNEQUAL = {"scales": populations.FALLING}
NONE = ("shift", 0)
CLUSTERS = [
    ("Gaussian", (15,), {"paired": True}, NONE),
    ("Gaussian", (8, 10, 12), UNEQUAL, NONE),
    ("white noise", (20, 20), {}, NONE),
    ("lognormal", (10, 40), {}, NONE),
    ("masked surface", (15, 40), {}, NONE),
    ("Gaussian", (15,), {"paired": True}, ("bump", 2)),
    ("white noise", (20, 20), {}, ("bump", 0.6)),
]
POWER = [
    ("white noise", (8, 10, 12), UNEQUAL, ("shift", 0.3)),
    ("white noise", (20, 20), {}, ("bump", 0.6)),
    ("Gaussian", (15,), {"paired": True}, ("bump", 2)),
    ("Gaussian", (15, 20, 30), UNEQUAL, ("shift", 0.6)),
    ("t3", (8, 10, 12), UNEQUAL, ("shift", 1.5)),
    ("lognormal", (20, 20, 20), {}, ("shift", 0.8)),
]


def effect_row(statistics, folder, runs, rng, setting):
    variants = [{"sampler": a, "statistic": b} for a in SAMPLERS for b in statistics]
    found = rates(runs, rng, partial(with_effect, folder, *setting), variants).reshape(3, -1)
    shape, size = setting[3]
    return [
        populations.title(*setting[:3]),
        f"{shape} of {size}" if size else "none",
        *map(pair, found),
    ]


def incomplete_row(runs, rng):
    """The power for the arm in the mixed design, with all subjects and with the complete ones."""
    count = np.zeros((2, 2))
    for _ in range(runs):
        x, question = populations.mixed(rng, 2.4)
        for i, j in np.ndindex(2, 2):
            result = fdaxr.mgph(
                x[x.id % 4 > 0] if i else x,
                statistic=STATISTICS[j],
                n_resamples=1000,
                rng=rng,
                **question,
            )
            count[i, j] += result.reject.sel(hypothesis="arm")
    return (
        f"power with all subjects: {pair(count[0] / runs)}; without the incomplete: "
        f"{pair(count[1] / runs)}"
    )


def job(row, folder, runs, setting):
    warnings.simplefilter("ignore", fdaxr.FdaxrWarning)
    rng = np.random.default_rng(zlib.crc32(repr(setting).encode()))
    with without_scheduler(), single_threaded_blas():
        if setting == "incomplete":
            return "\n" + incomplete_row(runs, rng)
        return f"| {' | '.join(row(folder, runs, rng, setting))} |"


def main(folder, study, runs=2000):
    three = "the paper's | wild | nonparametric"
    header, row, settings = {
        "null": (
            f"curves | groups | {three} | warned | rejected unwarned | as advised | advice",
            null_row,
            populations.SETTINGS,
        ),
        "models": ("design | wild", model_row, [*models(folder), "incomplete"]),
        "clusters": (
            f"curves | groups | effect | {three}",
            partial(effect_row, ("cluster", "tfce")),
            CLUSTERS,
        ),
        "power": (f"curves | groups | effect | {three}", partial(effect_row, STATISTICS), POWER),
    }[study]
    print(f"| {header} |\n| {re.sub('[^|]+', ' --- ', header).strip()} |", flush=True)
    with ProcessPoolExecutor() as pool:
        for line in pool.map(partial(job, row, folder, int(runs)), settings):
            print(line, flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
