"""`CacheAoI-v0` in plain NumPy: the tests' reference, and the benchmark's yardstick."""

import numpy as np

from cache_envs import Scenario
from cache_envs.core.arrays import Array


class NumpyStepper:
    """A batch of environments with mask actions. The caller supplies the modes' uniform draws."""

    def __init__(self, scenario: Scenario, draws: Array) -> None:
        self.scenario, self.shares = scenario, scenario.shares
        self.files = np.arange(scenario.n_files)
        shape = (scenario.n_files, scenario.n_modes, scenario.n_modes)
        self.edges = np.broadcast_to(scenario.chains.cumsum(axis=2), shape)[..., :-1].copy()
        self.ages = np.ones(draws.shape, np.int64)
        self.modes = (draws[..., None] >= scenario.stationary.cumsum(axis=1)[:, :-1]).sum(axis=2)
        self.rng = np.random.default_rng(0)

    def step(self, masks: Array, draws: Array) -> tuple[Array, Array, Array]:
        """The observations, the rewards and the refreshes dropped."""
        served = masks == 1
        if not (served | (masks == 0)).all():
            raise ValueError("action must hold only 0 and 1")
        limit = self.scenario.bandwidth
        dropped = np.maximum(served.sum(axis=1) - limit, 0)
        if dropped.any():
            lottery = self.rng.random(served.shape) + served
            served &= lottery >= np.partition(lottery, -limit, axis=1)[:, -limit, None]
        self.ages = np.where(served, 1, self.ages + 1)
        self.modes = (draws[..., None] >= self.edges[self.files, self.modes]).sum(axis=2)
        rates = self.shares[self.files, self.modes]
        blocks = [self.ages / 64, self.modes / max(self.scenario.n_modes - 1, 1), rates]
        observations = np.concatenate(blocks, axis=1, dtype=np.float32)
        return observations, -(rates * self.ages).sum(axis=1), dropped
