"""The paper's formulas in plain, dense NumPy. It shares no code with the package."""

import numpy as np
from scipy import stats

KERNELS = {
    "triangular": lambda u: np.maximum(1 - abs(u), 0),
    "rectangular": lambda u: (abs(u) <= 1) / 2,
    "epanechnikov": lambda u: 0.75 * np.maximum(1 - u * u, 0),
    "biweight": lambda u: 0.9375 * np.maximum(1 - u * u, 0) ** 2,
    "gaussian": stats.norm.pdf,
    "fourth_order": lambda u: 15 / 32 * np.maximum(1 - u * u, 0) * (3 - 7 * u * u),
}


def silverman(x):
    return 0.9 * min(x.std(ddof=1), stats.iqr(x) / 1.34) * len(x) ** -0.2


def bootstrap_pi0(p):
    n, cuts = len(p), np.arange(1, 20) / 20
    above = np.array([(p >= cut).sum() for cut in cuts])
    pi0 = above / (n * (1 - cuts))
    error = above * (1 - above / n) / (n * (1 - cuts)) ** 2 + (pi0 - np.quantile(pi0, 0.1)) ** 2
    return min(pi0[error.argmin()], 1)


def fit(method, p, pi0, kernel="triangular", scale="p", known=None, null=None):
    """Return the lfdr at p and the weights."""
    x, (low, high) = (p, (0, 1)) if scale == "p" else (stats.norm.ppf(p), (-10, 10))
    if null is None:
        null = np.ones_like(p) if scale == "p" else stats.norm.pdf(x)
    n, h = len(p), silverman(x)
    K = KERNELS[kernel]((x[:, None] - x) / h) / h
    step = (high - low) / 4000
    grid = KERNELS[kernel]((np.arange(low + step / 2, high, step)[:, None] - x) / h) / h
    mass = grid.sum(axis=0) * step
    w = np.full(n, 0.5)
    if method == "naive":
        f = (K.mean(axis=1) - pi0 * null) / (1 - pi0)
    elif method == "rwk":
        with np.errstate(divide="ignore"):
            others = (K - np.diag(np.diag(K))).sum(axis=1) / (n - 1)
            w = np.clip(1 - pi0 * null / np.maximum(others, 0), 0, 1)
        f = K @ w / w.sum()
    else:
        for _ in range(600):
            if method == "kerfdr":
                f = used = K @ w / w.sum()
            else:
                f = K @ (w / mass) / w.sum()
                log_f = np.log(grid @ (w / mass) / w.sum() + 1e-300)
                used = np.exp(log_f @ grid * step / mass)
            w = (1 - pi0) * used / (pi0 * null + (1 - pi0) * used)
            if known is not None:
                w = np.where(np.isnan(known), w, known)
    return pi0 * null / (pi0 * null + (1 - pi0) * np.maximum(f, 0)), w


def grenander(p, pi0):
    """The lfdr from the majorant, built by always walking along the steepest chord."""
    x = np.unique(np.r_[0, p, 1])
    cdf = np.clip([(p <= value).mean() for value in x], pi0 * x, 1 - pi0 * (1 - x))
    g, here = np.empty(len(x)), 0
    while here < len(x) - 1:
        slopes = (cdf[here + 1 :] - cdf[here]) / (x[here + 1 :] - x[here])
        there = here + 1 + slopes.argmax()
        g[here + 1 : there + 1], here = slopes.max(), there
    return np.minimum(pi0 / g[np.searchsorted(x, p)], 1)
