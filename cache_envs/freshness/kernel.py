"""The exact simulation of one period's Poisson events."""

import math

import numpy as np

from cache_envs.core.arrays import Array, Bools, Floats, compiled
from cache_envs.core.streams import ACTIONS, DEMAND, subkey, uniform


@compiled
def _wait(key: np.uint64, counter: int, rate: float) -> float:
    return -math.log1p(-uniform(key, counter)) / rate if rate > 0.0 else math.inf


@compiled
def run_period(
    fresh: Bools,
    waits: Floats,
    rates: Floats,
    source_rates: Floats,
    n_caches: int,
    period: float,
    keys: Array,
    clock: int,
) -> Floats:
    """Advance `fresh` and `waits` (environments, nodes, files); return the users' mean freshness.

    Poisson processes have no memory, so each period may draw its waiting times anew.
    """
    batch, n_nodes, n_files = fresh.shape
    fresh_time = np.zeros(batch)
    next_pulls = np.empty(n_nodes)
    for env in range(batch):
        for file in range(n_files):
            change_key = subkey(keys[env, DEMAND], clock * n_files + file)
            pull_key = subkey(keys[env, ACTIONS], clock * n_files + file)
            next_change = _wait(change_key, 0, source_rates[file])
            for node in range(n_nodes):
                next_pulls[node] = _wait(pull_key, node, rates[env, node, file])
                waits[env, node, file] += period
            changes, pulls, now = 1, n_nodes, 0.0
            while True:
                node = int(next_pulls.argmin())
                event = min(next_change, next_pulls[node], period)
                for user in range(n_caches, n_nodes):
                    fresh_time[env] += (event - now) * fresh[env, user, file]
                now = event
                if now == period:
                    break
                if now == next_change:
                    fresh[env, :, file] = False
                    next_change += _wait(change_key, changes, source_rates[file])
                    changes += 1
                else:
                    upstream = min(node, n_caches) - 1
                    fresh[env, node, file] = node == 0 or fresh[env, upstream, file]
                    waits[env, node, file] = period - now
                    next_pulls[node] += _wait(pull_key, pulls, rates[env, node, file])
                    pulls += 1
    return fresh_time / period
