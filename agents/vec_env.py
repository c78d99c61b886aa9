"""SB3's `VecEnv` on top of the native vector envs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from cache_envs.core.arrays import Array
from cache_envs.core.vector import NativeVectorEnv


class LockstepVecEnv(VecEnv):
    """A `VecEnv` whose sub-environments are rows of arrays, and share `_owner`'s attributes."""

    _owner: Any

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise NotImplementedError("the sub-environments share one immutable scenario")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise NotImplementedError(f"the sub-environments cannot run {method_name} one by one")

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _take_seed(self) -> int | None:
        """The seed that `seed` left for the next reset."""
        seed = self._seeds[0]
        self._reset_seeds()
        return seed


def note_episode_end(infos: Sequence[dict[str, Any]], last: Array, truncated: bool) -> None:
    """Tell SB3 the last observations, and whether to bootstrap from them."""
    for info, observation in zip(infos, last, strict=True):
        info["terminal_observation"] = observation
        info["TimeLimit.truncated"] = truncated


class VecEnvAdapter(LockstepVecEnv):
    """Gives SB3 a native vector env, as made by `gym.make_vec`.

    It resets in the step that ends an episode, supplies `terminal_observation`, and marks time
    limits so that SB3 bootstraps there. Rewards are multiplied by `reward_scale`.
    """

    def __init__(self, env: Any, reward_scale: float = 1.0) -> None:
        if not isinstance(env, NativeVectorEnv):
            raise ValueError(f"env must be a native vector env from gym.make_vec, not {env!r}")
        self._env, self._owner, self._reward_scale = env, env.template, reward_scale
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Array:
        return self._env.reset(seed=self._take_seed())[0]

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, columns = self._env.step(self._actions)
        values = {key: column.tolist() for key, column in columns.items() if key[0] != "_"}
        infos = [{key: values[key][env] for key in values} for env in range(self.num_envs)]
        dones = terminated | truncated
        if dones[0]:
            note_episode_end(infos, observations, not terminated[0])
            observations = self._env.reset()[0]
        return observations, (rewards * self._reward_scale).astype(np.float32), dones, infos

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            return super().env_method(method_name)
        rows = getattr(self._env, method_name)()
        return [rows[env] for env in self._get_indices(indices)]

    def get_images(self) -> Sequence[Array | None]:
        return self._env.render()
