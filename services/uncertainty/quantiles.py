"""Upper bounds that linear functions of the forecast errors keep with a chosen probability.

`errors` is samples × sources in MW, and each of `rows` is one function.
"""

import warnings

import numpy as np
from scipy import special

from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError

MOST_COMPONENTS = 6
SEASONS = 4  # consecutive parts of the errors
SURE = 0.99  # that the sample has not flattered the risk


def fewest_samples(risk: float) -> int:
    """With fewer, not even the worst of them is `SURE` to lie in the tail."""
    return int(np.ceil(np.log(1 - SURE) / np.log(1 - risk)))


def _safe_risk(risk: float, samples: int) -> float:
    """A sample's quantile is too low half of the time, so the risk gives way by the error of sampling."""
    from scipy.stats import binom  # slow to import, and every service would

    return max(float(binom.ppf(1 - SURE, samples, risk)), 1.0) / (samples + 1)


def mixture_bounds(errors: Floats, rows: Floats, risk: float, joint: bool) -> Floats:
    """Quantiles under a Gaussian mixture, whose size the Bayesian information criterion chooses.

    A linear function of a mixture is a mixture in one dimension, so each quantile is a bisection.
    """
    try:
        from sklearn.mixture import GaussianMixture
    except ImportError:
        raise InputError("the method mixture needs the extra: pip install 'tieline[uncertainty]'") from None
    unit_mw = np.maximum(errors.std(axis=0), 1e-6)
    scaled, rows = errors / unit_mw, rows * unit_mw
    with warnings.catch_warnings(action="ignore"):  # a fit that has not settled only scores worse
        sizes = range(1, min(MOST_COMPONENTS, len(errors)) + 1)
        fits = [GaussianMixture(size, reg_covar=1e-4, n_init=2, random_state=0).fit(scaled) for size in sizes]
    fit = min(fits, key=lambda mixture: mixture.bic(scaled))
    mean = fit.means_ @ rows.T
    deviation = np.sqrt(np.maximum(((rows @ fit.covariances_) * rows).sum(axis=2), 1e-18))

    safe = _safe_risk(risk, len(errors)) / (len(rows) if joint else 1)  # Bonferroni
    ends = mean - special.ndtri(safe) * deviation
    low, high = ends.min(axis=0), ends.max(axis=0)
    for _ in range(50):
        middle = (low + high) / 2
        exceeded = fit.weights_ @ special.ndtr((mean - middle) / deviation) > safe
        low, high = np.where(exceeded, middle, low), np.where(exceeded, high, middle)
    # Errors come in seasons, which one mixture averages over, so the bound must also hold in each by itself.
    seasons = np.array_split(scaled @ rows.T, min(SEASONS, len(errors)))
    own = [np.quantile(season, 1 - _safe_risk(risk, len(season)), axis=0) for season in seasons]
    return np.max([high, *own], axis=0)


def wasserstein_bounds(
    errors: Floats, rows: Floats, risk: float, joint: bool, radius_mw: float | None
) -> Floats:
    """The worst conditional value at risk over all distributions within a radius of the sample's.

    The distance is Wasserstein's of order 1, on the sum of the sources' absolute shifts. With no bound on
    the errors, the worst case is the sample's own value plus radius · ‖row‖∞ / risk.
    """
    if radius_mw is None:
        radius_mw = float(errors.std(axis=0).max()) / np.sqrt(len(errors))  # the standard error of a mean
    values, lift = errors @ rows.T, radius_mw * np.abs(rows).max(axis=1) / risk
    if not joint:
        return _tail_mean(values, risk) + lift
    # One function, the worst of all rows in their own standard deviations, stands for them together.
    mean, deviation = values.mean(axis=0), np.maximum(values.std(axis=0), lift) + 1e-9
    worst = ((values - mean) / deviation).max(axis=1, keepdims=True)
    return mean + deviation * (_tail_mean(worst, risk) + (lift / deviation).max())


def _tail_mean(values: Floats, risk: float) -> Floats:
    """The mean of the highest `risk` of each column."""
    tail = risk * len(values)
    return np.clip(tail - np.arange(len(values)), 0.0, 1.0) @ -np.sort(-values, axis=0) / tail
