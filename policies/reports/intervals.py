"""95% intervals for a ratio of sums, as how far they reach below and above it."""

import numpy as np

from p2p_env.arrays import Array
from p2p_env.scenario.splits import FOLDS

LEAST_BLOCKS = 10  # independent weeks or days, to trust an interval
_RESAMPLES = 1999


def seasonal_reach(tops: Array, bottoms: Array, lag: int = 1) -> float:
    """Return an interval's half width, for weeks that are spread evenly and are in order of date.

    `lag` of them make four weeks. With `d = top - ratio * bottom`, each week is held against the mean of
    those four weeks before and after it, round the year. That takes the seasons out. The squared second
    difference of `d` is then six times a week's variance, and `n` of them have `18 n / 35` degrees of
    freedom.
    """
    residuals = tops - tops.sum() / bottoms.sum() * bottoms
    second = np.roll(residuals, lag) - 2 * residuals + np.roll(residuals, -lag)
    return student_reach((second**2).sum() / 6, 18 * len(tops) / 35) / abs(bottoms.sum())


def lag_of(weeks: Array) -> int:
    """How many of these sorted week numbers make four weeks."""
    return max(round(FOLDS / np.median(np.diff(weeks))), 1)


def independent_reach(tops: Array, bottoms: Array) -> tuple[float, float]:
    """Return how far a bootstrap-t interval reaches below and above, for independent blocks.

    Savings are skewed by the seasons, so Student's t alone covers too seldom. Each end is the farthest of
    Student's, the equal-tailed bootstrap's and the symmetric bootstrap's.
    """
    count = len(tops)
    if count < 2:
        return np.nan, np.nan
    ratio, error = _linearised(tops, bottoms)
    drawn = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    with np.errstate(all="ignore"):
        ratios, errors = _linearised(tops[drawn], bottoms[drawn])
    varied = errors > 1e-6 * error  # A resample of one value has no t.
    t = np.append((ratios[varied] - ratio) / errors[varied], 0)
    least = max(student_reach(1, count - 1), np.quantile(np.abs(t), 0.95))
    return float(max(least, np.quantile(t, 0.975)) * error), float(max(least, -np.quantile(t, 0.025)) * error)


def reach_within_folds(totals: list[Array]) -> float:
    """Return training's half width by Welch's method, from two or more runs' totals in each fold."""
    variances = np.array([of_fold.var(ddof=1) / len(of_fold) for of_fold in totals])
    if not variances.any():
        return 0.0
    freedom = variances.sum() ** 2 / (variances**2 / [len(of_fold) - 1 for of_fold in totals]).sum()
    return student_reach(variances.sum(), freedom)


def reach_between_folds(totals: Array) -> float:
    """Return the half width for training and weather together, from how the folds' totals differ."""
    return student_reach(len(totals) * totals.var(ddof=1), len(totals) - 1)


def student_reach(variance: float, freedom: float) -> float:
    """Half of Student's 95% interval."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975) * np.sqrt(variance))


def _linearised(tops: Array, bottoms: Array) -> tuple[Array, Array]:
    """The ratio and its standard error, along the last axis."""
    ratio = tops.sum(axis=-1) / bottoms.sum(axis=-1)
    deviation = (tops - ratio[..., None] * bottoms).std(axis=-1, ddof=1)
    return ratio, deviation / np.sqrt(tops.shape[-1]) / np.abs(bottoms.mean(axis=-1))
