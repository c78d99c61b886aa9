"""All files' optimal policies at one price, solving each family of like files together.

Files on one chain whose rates are multiples of one profile form a family. Within it only
price / scale matters, so one solution serves every file in its range of prices.
"""

from typing import NamedTuple

import numpy as np

from baselines.planning.policy_iteration import FileSolution, first_guess, solve_file
from cache_envs import Scenario
from cache_envs.core.arrays import Array, Floats, Ints, compiled

# Past this price per unit of scale, a file's period is beyond any threshold that we store.
_MAX_UNIT_PRICE = 1e32


class Families(NamedTuple):
    """A scenario's files, grouped."""

    #: Each file's mean share of the requests, and its family (−1 if it is never requested).
    scales: Floats
    family_of: Ints
    #: The requested files, family by family, most popular first.
    order: Ints
    #: Each family's chain, and its expected next rates at mean rate 1.
    chains: Floats
    next_rates: Floats


class Solutions(NamedTuple):
    """The fields of `FileSolution` for each distinct solution, and who uses which (or −1)."""

    solution_of: Ints
    family: Ints
    thresholds: Ints
    values: Floats
    averages: Floats
    refreshes: Floats
    ranges: Floats


def group(scenario: Scenario) -> Families:
    """Find the families. Profiles that agree to twelve digits count as equal."""
    scales = scenario.mean_rates / scenario.mean_rates.sum()
    requested = np.flatnonzero(scales)
    profiles = scenario.request_rates[requested] / scenario.mean_rates[requested, None]
    keys = (profiles.view(np.int64) + 2**11) >> 12
    own_chains = len(scenario.chains) > 1
    if own_chains:
        keys = np.hstack([keys, scenario.chains[requested].reshape(len(keys), -1).view(np.int64)])
    ranking = np.lexsort((-scales[requested], *keys.T))
    keys = keys[ranking]
    founders = np.append(True, (keys[1:] != keys[:-1]).any(axis=1))
    order = requested[ranking]
    family_of = np.full(scenario.n_files, -1)
    family_of[order] = founders.cumsum() - 1
    chains = scenario.chains[order[founders] * own_chains]
    next_rates = np.einsum("frs,fs->fr", chains, profiles[ranking[founders]])
    return Families(scales, family_of, order, chains, next_rates)


def blank_solutions(n_files: int, n_solutions: int, n_modes: int) -> Solutions:
    """Room for solutions, with none assigned. Memory that is never written costs nothing."""
    return Solutions(
        np.full(n_files, -1),
        np.empty(n_solutions, np.int64),
        np.empty((n_solutions, n_modes), np.int64),
        np.empty((n_solutions, n_modes, 2)),
        np.empty((n_solutions, 2)),
        np.empty((n_solutions, n_modes)),
        np.empty((n_solutions, 2)),
    )


def solve_all(
    families: Families, price: float, before: Solutions
) -> tuple[Solutions, float, float]:
    """Every file's solution at `price`, reusing those of `before`; the total cost and refreshes."""
    found = blank_solutions(len(families.scales), len(families.order), families.chains.shape[1])
    count, cost, refreshes = _solve_all(families, price, before, found)
    trimmed: list[Array] = [field[:count].copy() for field in found[1:]]
    return Solutions(found.solution_of, *trimmed), cost, refreshes


@compiled
def _solve_all(
    families: Families, price: float, before: Solutions, found: Solutions
) -> tuple[int, float, float]:
    last = -1
    scale_sums, file_counts = np.zeros(len(families.order)), np.zeros(len(families.order))
    family, lowest, highest = -1, 0.0, 0.0
    for file in families.order:
        unit_price = min(price / families.scales[file], _MAX_UNIT_PRICE)
        related = families.family_of[file] == family
        if not (related and lowest <= unit_price <= highest):
            family, old = families.family_of[file], before.solution_of[file]
            if old >= 0 and before.ranges[old, 0] <= unit_price <= before.ranges[old, 1]:
                solution = _stored(before, old)
            else:
                next_rates = families.next_rates[family]
                if related and unit_price < 4 * highest:
                    start = found.thresholds[last]
                elif (
                    old >= 0 and before.ranges[old, 0] / 4 < unit_price < before.ranges[old, 1] * 4
                ):
                    start = before.thresholds[old]
                else:
                    start = first_guess(next_rates, unit_price)
                solution = solve_file(families.chains[family], next_rates, unit_price, start)
            last += 1
            _store(found, last, family, solution)
            lowest, highest = solution.lowest, solution.highest
        found.solution_of[file] = last
        scale_sums[last] += families.scales[file]
        file_counts[last] += 1
    cost = refreshes = 0.0
    for index in range(last + 1):
        cost += scale_sums[index] * found.averages[index, 0]
        refreshes += file_counts[index] * found.averages[index, 1]
    return last + 1, cost, refreshes


@compiled
def _stored(solutions: Solutions, index: int) -> FileSolution:
    return FileSolution(
        solutions.thresholds[index],
        solutions.values[index],
        solutions.averages[index],
        solutions.refreshes[index],
        solutions.ranges[index, 0],
        solutions.ranges[index, 1],
    )


@compiled
def _store(solutions: Solutions, index: int, family: int, solution: FileSolution) -> None:
    solutions.family[index] = family
    solutions.ranges[index, 0], solutions.ranges[index, 1] = solution.lowest, solution.highest
    # Element by element: assigning slices makes compilation many times slower.
    for part in range(2):
        solutions.averages[index, part] = solution.averages[part]
        for mode in range(len(solution.thresholds)):
            solutions.values[index, mode, part] = solution.values[mode, part]
            solutions.thresholds[index, mode] = solution.thresholds[mode]
            solutions.refreshes[index, mode] = solution.refreshes[mode]
