"""The relaxed problem as Tang et al. solve it: one occupation-measure LP for each file and price.

It is the readable reference for `solve_relaxed`, and far slower.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from baselines.planning.price import Response, find_price
from baselines.planning.relaxed import square_root_price
from cache_envs.chains import stationary_distributions
from cache_envs.core import checks
from cache_envs.core.arrays import Floats
from cache_envs.scenario import ScenarioLike, as_scenario

MAX_FILES = 4096
MAX_AGES = 2**14
_HIGHS_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


@dataclass(frozen=True, eq=False)
class LpSolution:
    """The relaxed optimum.

    Attributes:
        bound: The optimal mean age per request.
        price: W*.
        refresh_probs: For each file, its chance of a refresh at ages 1, 2, ... in each mode. It is
            1 in states that are never visited. A file that nobody requests has no rows.
        refresh_rates: Each file's refreshes a slot.
    """

    bound: float
    price: float
    refresh_probs: tuple[Floats, ...]
    refresh_rates: Floats


def solve_lp(scenario: ScenarioLike, age_range: str = "grown") -> LpSolution:
    """Search for W*, and mix the optima on either side of it to spend exactly the bandwidth.

    With `age_range="paper"` each LP covers the ages up to the paper's X_ub, wherever that is finite
    and HiGHS copes. With `"grown"` the range doubles until the optimum stays clear of its end.
    """
    scenario = as_scenario(scenario)
    checks.one_of("age_range", age_range, ("grown", "paper"))
    checks.whole("the number of files in scenario", scenario.n_files, high=MAX_FILES)
    shares = scenario.shares
    chains = np.broadcast_to(scenario.chains, (*shares.shape, scenario.n_modes))
    means = (shares * scenario.stationary).sum(axis=1)

    def respond(price: float) -> Response[list[Floats]]:
        measures = [
            _solve_file(rates / mean, chain, price / mean, age_range)
            if mean
            else np.zeros((2, 0, len(chain)))
            for rates, chain, mean in zip(shares, chains, means, strict=True)
        ]
        cost = sum(
            float((measure.sum(axis=0) * _age_costs(rates, measure.shape[1])).sum())
            for measure, rates in zip(measures, shares, strict=True)
        )
        return Response(price, cost, sum(measure[1].sum() for measure in measures), measures)

    found = find_price(respond, scenario.bandwidth, square_root_price(scenario), 1e-10)
    mixed = [
        _add(found.weight * eager, (1 - found.weight) * thrifty)
        for eager, thrifty in zip(found.eager.detail, found.thrifty.detail, strict=True)
    ]
    probs = [
        np.divide(refresh, wait + refresh, out=np.ones(wait.shape), where=wait > 1e-14)
        for wait, refresh in mixed
    ]
    rates = np.array([refresh.sum() for _, refresh in mixed])
    return LpSolution(float(found.bound), float(found.at_price.price), tuple(probs), rates)


def _solve_file(rates: Floats, chain: Floats, price: float, age_range: str) -> Floats:
    """The optimal occupation measure, shape (wait or refresh, ages, modes)."""
    if age_range == "paper" and price < rates.min() * MAX_AGES:
        measure = _solve_range(rates, chain, price, math.ceil(price / rates.min() + 1))
        if measure is not None:
            return measure
    n_ages = 2 * math.ceil(math.sqrt(2 * price)) + 2 * len(chain)
    while n_ages <= MAX_AGES:
        measure = _solve_range(rates, chain, price, n_ages)
        if measure is None:
            break
        if measure[:, -len(chain) :].sum() < 1e-8:
            return measure
        n_ages *= 2
    raise ValueError(f"HiGHS cannot solve a file's LP over {n_ages:,} ages; use solve_relaxed")


def _solve_range(rates: Floats, chain: Floats, price: float, n_ages: int) -> Floats | None:
    """The paper's LP (12) in the variables μ − ν and ν, which makes (12e) a sign constraint.

    In place of (12b) and (12d), each mode must have its stationary share. That is equivalent, and
    HiGHS can enforce it even where a sticky chain's moves are below its tolerance.
    """
    n_modes, n_states = len(chain), n_ages * len(chain)
    # (12c): from age 2 on, a state holds what waited at the age before.
    states = sparse.eye_array(n_states - n_modes, n_states, k=n_modes)
    waited = sparse.kron(sparse.eye_array(n_ages - 1, n_ages), chain.T)
    by_mode = sparse.kron(np.ones((1, 2 * n_ages)), sparse.eye_array(n_modes))
    constraints = sparse.vstack([sparse.hstack([states - waited, states]), by_mode])
    targets = np.append(np.zeros(n_states - n_modes), stationary_distributions(chain[None]))
    bounds = np.tile([0, np.inf], (2 * n_states, 1))
    bounds[n_states - n_modes : n_states] = 0  # Nothing waits at the last age.
    costs = _age_costs(rates, n_ages).ravel()
    for presolve in (True, False):
        result = linprog(  # type: ignore[call-overload]
            np.concatenate([costs, costs + price]),
            A_eq=constraints,
            b_eq=targets,
            bounds=bounds,
            method="highs",
            options={**_HIGHS_OPTIONS, "presolve": presolve},
        )
        if result.status == 0:
            return np.asarray(result.x).clip(min=0).reshape(2, n_ages, len(chain))
    return None


def _age_costs(rates: Floats, n_ages: int) -> Floats:
    return np.outer(np.arange(1.0, n_ages + 1), rates)


def _add(first: Floats, second: Floats) -> Floats:
    shorter, total = sorted((first, second), key=lambda measure: measure.shape[1])
    total[:, : shorter.shape[1]] += shorter
    return total
