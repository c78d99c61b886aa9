"""Score a policy of your own.

Run this file, or from its folder enter it with `cache-aoi leaderboard --policy own_policy:make`.
"""

from collections.abc import Callable

import gymnasium as gym
import numpy as np

import cache_aoi
import cache_envs


def make(env: gym.Env) -> Callable[[np.ndarray], np.ndarray]:
    """Refresh the files with the highest √rate · age."""
    bandwidth = env.unwrapped.scenario.bandwidth

    def policy(observation: np.ndarray) -> np.ndarray:
        seen = cache_envs.decode_observation(observation, env)
        mask = np.zeros(len(seen.ages), np.int8)
        mask[np.argsort(np.sqrt(seen.rates) * seen.ages)[-bandwidth:]] = 1
        return mask

    return policy


if __name__ == "__main__":
    result = cache_aoi.evaluate(make(gym.make("CacheAoI-v0")), "CacheAoI-v0", runs=8)
    print(f"Mean age {result.mean:.3f}: {result.gap:.2%} ± {result.gap_ci95:.2%} above the bound")
    print(f"99% of requests met an age of at most {result.percentiles[99]}")
