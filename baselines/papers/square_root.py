"""Yates et al.: refresh rates in proportion to the square root of popularity."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cache_envs.core import checks
from cache_envs.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class SquareRootLaw:
    """The paper's closed forms, in one age convention.

    Attributes:
        rates: Each file's refreshes a slot (15).
        ages: Each file's mean age at those rates (13).
        normalized_age: Δ* (17).
        bound: The least long-run mean age per request (16).
        quantization_error: What randomly rounded periods add to it (24).
    """

    rates: Floats
    ages: Floats
    normalized_age: float
    bound: float
    quantization_error: float


def square_root_law(
    popularity: ArrayLike, update_rate: float, age_convention: str = "slotted"
) -> SquareRootLaw:
    """The closed forms for `update_rate` refreshes a slot, at most 1.

    The paper's `"continuous"` age, integrated over time, is half a slot above the `"slotted"` one.
    """
    shares = normalized(popularity)
    update_rate = checks.number("update_rate", update_rate, high=1, positive=True)
    checks.one_of("age_convention", age_convention, ("slotted", "continuous"))
    least_age = 0.5 if age_convention == "slotted" else 1.0
    rates = capped_rates(shares, update_rate)
    requested = shares > 0
    fractions = 1 / rates[requested] % 1
    normalized_age = float(np.sqrt(shares).sum()) ** 2 / 2
    with np.errstate(divide="ignore"):
        ages = 0.5 / rates + least_age
    error = float((shares * rates)[requested] @ (fractions * (1 - fractions))) / 2
    return SquareRootLaw(
        rates, ages, normalized_age, normalized_age / update_rate + least_age, error
    )


def normalized(popularity: ArrayLike) -> Floats:
    """`popularity`, checked and scaled to sum to 1."""
    weights = checks.vector("popularity", popularity)
    if not weights.any():
        raise ValueError("popularity must have an entry above 0")
    return weights / float(weights.sum())


def capped_rates(popularity: Floats, total: float) -> Floats:
    """Rates ∝ √popularity that sum to `total`. None passes 1; the excess is shared out."""
    roots = np.sqrt(popularity)
    if total >= np.count_nonzero(roots):
        return np.asarray(roots > 0, float)
    ranked = np.sort(roots[roots > 0])[::-1]
    # The factor for the others if the first k files are capped, for each k.
    factors = (total - np.arange(len(ranked))) / ranked[::-1].cumsum()[::-1]
    return np.asarray(np.minimum(roots * factors[np.argmax(factors * ranked <= 1)], 1.0))
