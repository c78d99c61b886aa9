"""The index on a forecast of counts."""

from typing import Any

import numpy as np

from baselines.policies.base import RefreshPolicy, State
from baselines.traffic.forecast import Forecaster, priorities, tuned
from cache_envs.core.arrays import Bools
from cache_envs.core.single import SingleEnv
from cache_envs.slotted.observation import Features
from cache_envs.slotted.simulators import TraceSimulator


class ForecastIndex(RefreshPolicy):
    """The M highest of forecast · age · (age + 1).

    On a trace it is tuned on the first half, and starts the test split with what it learned there.
    """

    def __init__(self, env: SingleEnv[Any], seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._forecaster, self._clock = Forecaster(), 0
        history = np.empty((0, self._n_files))
        if isinstance(simulator := env.simulator, TraceSimulator):
            trace = simulator.trace
            self._forecaster = tuned(
                trace.counts[: trace.half], trace.slot_seconds, self._rule.limit
            )
            if simulator.split == "test":
                history, self._clock = trace.counts[: trace.half], trace.half
        self._memory = self._forecaster.memory_after(history)

    def _first_state(self, batch: int) -> State:
        return np.tile(self._memory, (batch, 1, 1)), np.full(batch, self._clock)

    def _choose(self, features: Features, state: State) -> tuple[Bools, State]:
        memories, clocks = state
        forecasts = [
            self._forecaster.step(memory, counts, clock)
            for memory, counts, clock in zip(memories, features.counts, clocks, strict=True)
        ]
        masks = self._top(priorities(np.array(forecasts), features.ages), features)
        return masks, (memories, clocks + 1)
