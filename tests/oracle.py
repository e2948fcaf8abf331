"""Slow, literal versions of the paper's formulas. Nothing here imports fdaxr.

A cell is an array (curves, points, components), and H has a column for each cell and component.
"""

import numpy as np
import scipy.stats


def pointwise(cells, h, c=0):
    """TF(t), with a pinv at each point. Cells may have leading axes of replicates."""
    p = cells[0].shape[-1]
    eta = np.concatenate([x.mean(-3) for x in cells], -1)
    v = np.zeros((*eta.shape, eta.shape[-1]))
    for i, x in enumerate(cells):
        n, r = x.shape[-3], x - x.mean(-3, keepdims=True)
        own = slice(i * p, (i + 1) * p)
        v[..., own, own] = np.einsum("...ntc,...ntd->...tcd", r, r) / (n - 1) / n
    d = eta @ h.T - c
    inverse = np.linalg.pinv(h @ v @ h.T, rtol=1e-11, hermitian=True)
    return np.einsum("...r,...rs,...s->...", d, inverse, d)


def algorithm_1(cells, matrices, replicates, rng):
    """Pointwise statistics (replicates, hypotheses, points) of whole bootstrap samples."""
    samples = []
    for x in cells:
        residuals = (x - x.mean(0)) / np.sqrt(len(x) - 1)
        samples.append(
            np.tensordot(rng.standard_normal((replicates, len(x), len(x))), residuals, 1)
        )
    return np.stack([pointwise(samples, h) for h in matrices], 1)


def quantiles(null, j):
    return np.sort(null, 0)[len(null) - j - 1]


def error_rate(null, j):
    return (null > quantiles(null, j)).any(1).mean()


def single_step(statistic, null, alpha):
    """The local level's count, critical values and decisions, as section 5 defines them."""
    j = max(j for j in range(len(null)) if error_rate(null, j) <= alpha)
    return j, quantiles(null, j), statistic > quantiles(null, j)


def adjusted_pvalues(statistic, null):
    """The smallest alpha at which each hypothesis is rejected."""
    pvalues = np.ones(len(statistic))
    for j in reversed(range(len(null))):
        pvalues[statistic > quantiles(null, j)] = error_rate(null, j)
    return pvalues


def step_down(statistic, null, alpha):
    """Repeat the single step on what is left until it rejects no more."""
    reject = np.zeros(len(statistic), bool)
    while not reject.all():
        left = np.flatnonzero(~reject)
        found = single_step(statistic[left], null[:, left], alpha)[2]
        if not found.any():
            break
        reject[left[found]] = True
    return reject


def competitors(cells, h, c, weights):
    """Fmax, GPF, L2b and Fb of scalar cells (curves, points)."""
    n = np.array([len(x) for x in cells])
    d = h @ np.stack([x.mean(0) for x in cells]) - c
    inverse = np.linalg.pinv(h @ np.diag(1 / n) @ h.T, rtol=1e-11)
    ssh, gamma = (
        np.einsum("rt,rs,st->t", d, inverse, d),
        np.stack([x.var(0, ddof=1) for x in cells]),
    )
    f = ssh / np.linalg.matrix_rank(h) / ((n - 1) @ gamma / (n - 1).sum())
    a = np.diag(h.T @ inverse @ h) / n
    l2 = ssh @ weights
    return {"fmax": f.max(), "gpf": f @ weights, "l2b": l2, "fb": l2 / (a @ gamma @ weights)}


def competitor_null(cells, h, weights, method, replicates, rng):
    residuals = [x - x.mean(0) for x in cells]
    pools = [np.concatenate(residuals)] * len(cells) if method in ("fmax", "gpf") else residuals
    samples = (
        [rng.choice(v, len(x)) for v, x in zip(pools, cells, strict=True)]
        for _ in range(replicates)
    )
    return np.array([competitors(sample, h, 0, weights)[method] for sample in samples])


def brunner_dette_munk(groups, h):
    n = np.array([len(y) for y in groups])
    mean, s = np.array([y.mean() for y in groups]), np.diag([y.var() for y in groups] / n)
    m = h.T @ np.linalg.pinv(h @ h.T) @ h
    ds = np.diag(np.diag(m)) @ s
    df1 = np.trace(ds) ** 2 / np.trace(m @ s @ m @ s)
    df2 = np.trace(ds) ** 2 / np.trace(ds @ ds / (n - 1))
    return scipy.stats.f.sf(mean @ m @ mean / np.trace(ds), df1, df2)


def covariance_tests(cells):
    """Sup SSB, mean F, sup F and the naive p-value, from whole matrices of points by points."""
    n, k = np.array([len(x) for x in cells]), len(cells)
    products = [np.einsum("ns,nt->nst", x - x.mean(0), x - x.mean(0)) for x in cells]
    own = [np.cov(x.T) for x in cells]
    pooled = np.average(own, 0, n - 1)
    ssb = sum((size - 1) * (c - pooled) ** 2 for size, c in zip(n, own, strict=True))
    sse = sum(((w - c) ** 2).sum(0) for w, c in zip(products, own, strict=True))
    f = ssb / (k - 1) / (sse / (n.sum() - k))
    centred = np.concatenate([w - w.mean(0) for w in products]).reshape(n.sum(), -1)
    a = (np.corrcoef(centred.T) ** 2).mean()
    naive = scipy.stats.chi2.sf(f.mean() * (k - 1) / a, (k - 1) / a)
    return ssb.max(), f.mean(), f.max(), naive
