"""From an action to the files that are refreshed."""

from typing import Any

import numpy as np
from gymnasium import spaces

from cache_envs.core import checks
from cache_envs.core.arrays import Array, Bools, Floats, Ints, compiled
from cache_envs.core.streams import ACTIONS, uniform

ACTION_MODES = ("mask", "scores", "index")
OVERFLOW_RULES = ("drop", "raise", "allow")


class ActionRule:
    """One action mode and one overflow rule."""

    def __init__(self, n_files: int, bandwidth: int, action_mode: str, overflow: str) -> None:
        self.mode = checks.one_of("action_mode", action_mode, ACTION_MODES)
        self.overflow = checks.one_of("overflow", overflow, OVERFLOW_RULES)
        self.n_files = n_files
        self.limit = min(bandwidth, n_files)
        self._most = n_files if overflow == "allow" else self.limit
        self.space: spaces.Space[Any]
        if self.mode == "mask":
            self.space = spaces.MultiBinary(n_files)
        elif self.mode == "scores":
            self.space = spaces.Box(-1.0, 1.0, (n_files,), np.float32)
        elif self.limit == 1:
            self.space = spaces.Discrete(n_files + 1)
        else:
            raise ValueError(
                f'action_mode "index" names one file, so it needs bandwidth=1, not {bandwidth}'
            )

    def apply(
        self,
        actions: Floats,
        keys: Array,
        clock: int,
        refreshed: Bools,
        served: Ints,
        dropped: Ints,
    ) -> None:
        """Fill `refreshed`, and each environment's counts of files `served` and `dropped`."""
        if self.mode == "mask":
            if not _serve_masks(actions, self._most, keys, clock, refreshed, served, dropped):
                raise ValueError("action must hold only 0 and 1 in mask mode")
            if self.overflow == "raise" and dropped.any():
                raise ValueError(
                    f"action asks for {(served + dropped).max()} refreshes, "
                    f"but the bandwidth is {self.limit}"
                )
            return
        if self.mode == "scores":
            if not _serve_scores(actions, self.limit, keys, clock, refreshed):
                raise ValueError("action must hold finite scores, with no NaN")
        elif not _serve_indices(actions, refreshed):
            raise ValueError(f"action must be a whole number from 0 to {self.n_files}")
        served[:], dropped[:] = refreshed.sum(axis=1), 0

    def encode(self, masks: Bools) -> Array:
        """The actions that refresh these files. Scores cannot idle, so they fill up the slot."""
        if self.mode == "mask":
            return masks.astype(np.int8)
        if self.mode == "scores":
            return np.where(masks, np.float32(1), np.float32(-1))
        return np.where(masks.any(axis=1), masks.argmax(axis=1), self.n_files)


def highest(priorities: Array, count: int) -> Bools:
    """Mark the `count` highest entries of each row. Of equal entries the first win."""
    n_files = priorities.shape[1]
    if count >= n_files:
        return np.ones(priorities.shape, bool)
    cutoff = np.partition(priorities, n_files - count, axis=1)[:, n_files - count, None]
    chosen: Bools = priorities >= cutoff
    if np.count_nonzero(chosen) > count * len(chosen):
        _drop_last_ties(chosen, priorities == cutoff, count)
    return chosen


@compiled
def _drop_last_ties(chosen: Bools, tied: Bools, count: int) -> None:
    for row in range(len(chosen)):
        excess = chosen[row].sum() - count
        file = chosen.shape[1] - 1
        while excess > 0:
            if tied[row, file]:
                chosen[row, file] = False
                excess -= 1
            file -= 1


@compiled
def _pick(candidates: Ints, count: int, wanted: int, key: np.uint64, clock: int) -> None:
    """Move a uniformly random `wanted` of the first `count` candidates to the front."""
    for place in range(wanted):
        other = place + int(uniform(key, clock * len(candidates) + place) * (count - place))
        candidates[place], candidates[other] = candidates[other], candidates[place]


@compiled
def _serve_masks(
    masks: Floats,
    limit: int,
    keys: Array,
    clock: int,
    refreshed: Bools,
    served: Ints,
    dropped: Ints,
) -> bool:
    batch, n_files = masks.shape
    candidates = np.empty(n_files, np.int64)
    for env in range(batch):
        asked = idle = 0
        for file in range(n_files):
            refreshed[env, file] = masks[env, file] == 1.0
            asked += masks[env, file] == 1.0
            idle += masks[env, file] == 0.0
        if asked + idle < n_files:
            return False
        served[env] = min(asked, limit)
        dropped[env] = asked - served[env]
        if asked > limit:
            count = 0
            for file in range(n_files):
                candidates[np.uint64(count)] = file
                count += refreshed[env, file]
            _pick(candidates, asked, limit, keys[env, ACTIONS], clock)
            refreshed[env] = False
            for place in range(limit):
                refreshed[env, candidates[place]] = True
    return True


@compiled
def _serve_scores(scores: Floats, limit: int, keys: Array, clock: int, refreshed: Bools) -> bool:
    batch, n_files = scores.shape
    if not np.isfinite(scores).all():
        return False
    tied = np.empty(n_files, np.int64)
    for env in range(batch):
        cutoff = np.sort(scores[env])[n_files - limit]
        above = count = 0
        for file in range(n_files):
            refreshed[env, file] = scores[env, file] > cutoff
            above += refreshed[env, file]
            tied[count] = file
            count += scores[env, file] == cutoff
        # Ties fall at random: by position, clipped scores would favour the popular first files.
        _pick(tied, count, limit - above, keys[env, ACTIONS], clock)
        for place in range(limit - above):
            refreshed[env, tied[place]] = True
    return True


@compiled
def _serve_indices(indices: Floats, refreshed: Bools) -> bool:
    batch, n_files = refreshed.shape
    for env in range(batch):
        index = indices[env, 0]
        if not 0 <= index <= n_files or index != int(index):
            return False
        refreshed[env] = False
        if index < n_files:
            refreshed[env, int(index)] = True
    return True
