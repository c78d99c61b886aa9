"""The dynamics of a batch of environments. A single environment is a batch of one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from cache_envs.core.arrays import Array, Floats
from cache_envs.core.streams import draw_keys


class Simulator(ABC):
    """Steps its environments in lockstep. `reset` sizes the batch; nothing else allocates state."""

    observation_space: spaces.Box
    action_space: spaces.Space[Any]
    action_shape: tuple[int, ...]
    #: Steps after which an episode ends by itself, if it does.
    horizon: int | None = None
    #: Whether that end is a true terminal state and not a time limit.
    terminates = False
    clock = 0
    batch = 0

    def reset(self, generators: Sequence[np.random.Generator]) -> Array:
        """Start one episode for each generator, and return the observations."""
        self.batch = len(generators)
        self.keys = draw_keys(generators)
        self.clock = 0
        return self._start(generators)

    @abstractmethod
    def _start(self, generators: Sequence[np.random.Generator]) -> Array:
        """Allocate the state, and return the first observations."""

    @abstractmethod
    def step(self, actions: Floats) -> tuple[Array, Floats, dict[str, Array]]:
        """Return observations, rewards and infos. A refused action changes nothing.

        Only the observations are sure to be new arrays. The next step may overwrite the others.
        """

    @abstractmethod
    def bars(self, index: int) -> tuple[str, list[str], Floats, Floats]:
        """What to draw of one environment: a title, and each bar's label, length and heat."""

    def read_actions(self, actions: Any, shape: tuple[int, ...]) -> Floats:
        """Check that a step may be taken with `actions` of this shape, and make them a batch."""
        if not self.batch:
            raise ValueError("call reset() before step()")
        if self.clock == self.horizon:
            raise ValueError("the episode has ended; call reset() before step()")
        try:
            array = np.asarray(actions, dtype=np.float64, order="C")
        except (TypeError, ValueError):
            raise ValueError(f"action must be numbers in shape {shape}") from None
        if array.shape != shape and (shape or array.shape != (1,)):
            raise ValueError(f"action must have shape {shape}, not {array.shape}")
        return array.reshape(self.batch, -1)
