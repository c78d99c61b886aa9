"""What a refresh gains at the price W*, exactly, at any age."""

from typing import NamedTuple

import numpy as np

from baselines.planning.cycles import after_waiting, descend, refresh_gain, refreshing_at_once
from baselines.planning.families import Families, Solutions
from baselines.planning.relaxed import RelaxedPlan
from cache_envs.core.arrays import Floats, Ints, compiled

_TABLE_VALUES = 16_000_000
_MAX_DEPTH = 2**14


class _Table(NamedTuple):
    #: Where each solution's ages start in `lines`, shape (ages, modes, constant and slope).
    offsets: Ints
    lines: Floats
    #: The age from which the gain is a straight line: the highest threshold that is ever met.
    straight_from: Ints


class RefreshGains:
    """Q(wait) − Q(refresh) in each file's own average-cost problem at W*.

    It is the Lagrangian index. Its size is also the advantage lost by the wrong action.
    """

    def __init__(self, plan: RelaxedPlan) -> None:
        self._price, self._families, self._solutions = plan.price, plan._families, plan._solutions
        thresholds = self._solutions.thresholds
        met = self._families.next_rates[self._solutions.family] > 0
        straight_from = np.where(met, thresholds, 1).max(axis=1)
        room = min(max(_TABLE_VALUES // (2 * thresholds.size), 1), _MAX_DEPTH)
        offsets = np.append(0, np.minimum(straight_from, room).cumsum())
        lines = np.empty((offsets[-1], thresholds.shape[1], 2))
        self._table = _Table(offsets, lines, straight_from)
        _fill(self._families, self._solutions, self._table)

    def __call__(self, ages: Ints, modes: Ints) -> Floats:
        """The gains for ages and modes of shape (environments, files)."""
        gains = np.empty(ages.shape)
        if not _look_up(
            self._families, self._solutions, self._table, self._price, ages, modes, gains
        ):
            _work_out(self._families, self._solutions, self._price, ages, modes, gains)
        return gains


@compiled
def _lines(families: Families, solutions: Solutions, index: int, top: int, lines: Floats) -> None:
    """Fill `lines` with the gains at the ages that end at `top`."""
    family, thresholds = solutions.family[index], solutions.thresholds[index]
    chain, next_rates = families.chains[family], families.next_rates[family]
    outlook, known_at = refreshing_at_once(len(chain)), max(thresholds.max(), top + 1)
    for back in range(len(lines)):
        age = top - back
        outlook = descend(chain, next_rates, thresholds, outlook, known_at, age + 1)
        known_at = age + 1
        waited = after_waiting(chain, next_rates, outlook, age)
        for mode in range(len(chain)):
            for part in range(2):
                lines[-1 - back, mode, part] = refresh_gain(
                    waited, mode, solutions.values[index], solutions.averages[index], part
                )[0]


@compiled
def _fill(families: Families, solutions: Solutions, table: _Table) -> None:
    for index in range(len(solutions.family)):
        lines = table.lines[table.offsets[index] : table.offsets[index + 1]]
        _lines(families, solutions, index, len(lines), lines)


@compiled
def _look_up(
    families: Families,
    solutions: Solutions,
    table: _Table,
    price: float,
    ages: Ints,
    modes: Ints,
    gains: Floats,
) -> bool:
    """Fill `gains`, with NaN where the table falls short, and say whether it never did."""
    complete = True
    for env in range(ages.shape[0]):
        for file in range(ages.shape[1]):
            index, age, mode = solutions.solution_of[file], ages[env, file], modes[env, file]
            if index < 0:
                gains[env, file] = -price
                continue
            depth = table.offsets[index + 1] - table.offsets[index]
            row = table.offsets[index] + min(age, depth) - 1
            constant = table.lines[row, mode, 0]
            if age > depth:
                constant += families.next_rates[solutions.family[index], mode] * (age - depth)
                if depth < table.straight_from[index]:
                    constant, complete = np.nan, False
            gains[env, file] = families.scales[file] * constant + price * table.lines[row, mode, 1]
    return complete


@compiled
def _work_out(
    families: Families, solutions: Solutions, price: float, ages: Ints, modes: Ints, gains: Floats
) -> None:
    line = np.empty((1, families.chains.shape[1], 2))
    for env in range(ages.shape[0]):
        for file in range(ages.shape[1]):
            if np.isnan(gains[env, file]):
                _lines(families, solutions, solutions.solution_of[file], ages[env, file], line)
                mode = modes[env, file]
                gains[env, file] = (
                    families.scales[file] * line[0, mode, 0] + price * line[0, mode, 1]
                )
