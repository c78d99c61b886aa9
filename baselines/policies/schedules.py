"""Policies that need no plan: fixed schedules, and plain rules."""

import numpy as np

from baselines.given import Given
from baselines.papers.age_distribution import UpdateLaw, UpdateProbs
from baselines.papers.square_root import capped_rates
from baselines.planning.relaxed import plan_for
from baselines.policies.base import RefreshPolicy, State
from baselines.policies.demand import scenario_of
from baselines.traffic.forecast import tuned_average
from baselines.traffic.urgency import QUIET_FLOOR, steady_index
from cache_envs import Scenario
from cache_envs.core.arrays import Bools
from cache_envs.problems import AVERAGE_WEIGHTS, Features, SlottedProblem, TraceProblem


class Random(RefreshPolicy):
    """M files, uniformly at random."""

    def _choose(self, features: Features, state: State) -> tuple[Bools, State]:
        return self._top(self._rng.random(features.ages.shape), features), state


class RoundRobin(RefreshPolicy):
    """The M oldest files, which takes them in turn."""

    def _choose(self, features: Features, state: State) -> tuple[Bools, State]:
        return self._top(features.ages, features), state


class Urgency(RefreshPolicy):
    """The M highest of rate · age · (age + 1), with neither planning nor learning.

    The rate is the one in the observation, or where there are counts their 1/128 moving average.
    With origins, the age's part is the `steady_index` of the cost, per unit of size.
    """

    def __init__(self, problem: SlottedProblem, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        self._problem = problem
        self._average, self._floor = AVERAGE_WEIGHTS.index(1 / 128), QUIET_FLOOR

    def _choose(self, features: Features, state: State) -> tuple[Bools, State]:
        if "averages" in self._layout.blocks:
            rates = features.averages[:, self._average] + self._floor
        elif "rates" in self._layout.blocks:
            rates = features.rates
        else:
            rates = self._problem.scenario.mean_rates
        if self._plain:
            ages = features.ages.astype(float)
            return self._top(rates * (ages * (ages + 1) / 2), features), state
        changes = features.change_rates if "found" in self._layout.blocks else self._change_rates
        index = steady_index(self._cost, features.ages, self._success, changes)
        return self._top(rates * index / self._sizes, features), state


class TunedUrgency(Urgency):
    """`Urgency` on the moving average and the floor that give the least age on the first half."""

    def __init__(self, problem: TraceProblem, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        self._average, self._floor = tuned_average(
            problem.demand.trace.counts, AVERAGE_WEIGHTS, max(round(self._link.rate), 1)
        )


class SquareRootLaw(RefreshPolicy):
    """Yates et al.: rates ∝ √popularity, randomly rounded periods, and a queue for collisions.

    The queue is first in, first out, and holds each file once. Waiting in it does not shift the
    file's schedule. With origins the rates are the best for constant demand, which is what the law
    is for the plain age, and a file stays in the queue until its refresh works.
    """

    given = Given.MODEL

    def __init__(self, problem: SlottedProblem, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        scenario = scenario_of(problem)
        if scenario.origins.is_plain:
            rates = capped_rates(scenario.mean_rates, self._link.rate)
        else:
            origins = scenario.origins.given()
            steady = Scenario(scenario.mean_rates[:, None], [[1]], scenario.bandwidth, **origins)
            rates = plan_for(steady).refresh_rates * self._success
        self._periods = 1 / np.maximum(rates, 1e-18)

    def _first_state(self, batch: int) -> State:
        # Random phases, or all files with like periods would fall due together.
        countdown = np.ceil(self._rng.random((batch, self._n_files)) * self._periods)
        return countdown, np.zeros(countdown.shape), np.zeros(countdown.shape)

    def _taking_over(self, features: Features) -> State:
        countdown, *queue = self._first_state(len(features.ages))
        if features.ages.max() > 1:
            countdown = np.ceil(self._periods) - features.ages + 1
        return countdown, *queue

    def _choose(self, features: Features, state: State) -> tuple[Bools, State]:
        countdown, queued_for, tried = state
        if self._link.success is not None:
            np.copyto(queued_for, tried, where=(tried > 0) & (features.ages > 1))
        countdown -= 1
        due = np.flatnonzero(countdown <= 0)
        periods = self._periods[due % self._n_files]
        countdown.put(due, np.floor(periods + self._rng.random(len(due))))
        queued_for += queued_for > 0
        # The fraction puts the files that arrive together in a random order.
        arriving = due[queued_for.take(due) == 0]
        queued_for.put(arriving, 1 - self._rng.random(len(arriving)))
        masks = self._fill(queued_for, queued_for > 0)
        np.multiply(queued_for, masks, out=tried)
        queued_for -= tried
        return masks, state


class Independent(RefreshPolicy):
    """Zhang: each slot's refreshes are drawn anew, by default with chances ∝ √popularity.

    `update_probs` gives each file's chance a slot, or maps tuples of files to their chances.
    """

    given = Given.MODEL

    def __init__(
        self,
        problem: SlottedProblem,
        seed: int | None = None,
        update_probs: UpdateProbs | None = None,
    ) -> None:
        super().__init__(problem, seed)
        if update_probs is None:
            rate = self._link.rate if self._link.budget else self._link.limit
            update_probs = capped_rates(scenario_of(problem).mean_rates, rate)
        self._law = UpdateLaw(update_probs, self._n_files, self._link.limit)

    @classmethod
    def unfit(cls, problem: SlottedProblem) -> str | None:
        sized = problem.link.sizes is not None
        return "it draws a number of files, whatever their sizes; use sqrt-law" if sized else None

    def _choose(self, features: Features, state: State) -> tuple[Bools, State]:
        return self._law.draw(self._rng, len(features.ages)), state
