"""Policies by name."""

from collections.abc import Callable
from typing import Any

from baselines.policies import forecasting, networks, planners, schedules
from baselines.policies.base import Policy
from cache_envs.core.single import base_env
from cache_envs.freshness.env import CacheFreshnessEnv
from cache_envs.relay.env import CacheRelayEnv
from cache_envs.slotted import envs

_Policies = dict[str, Callable[..., Policy]]

_SLOTTED: _Policies = {
    "random": schedules.Random,
    "round-robin": schedules.RoundRobin,
    "myopic": planners.Myopic,
    "iid": schedules.Independent,
    "sqrt-law": schedules.SquareRootLaw,
    "whittle": planners.Whittle,
}
_PLANNED: _Policies = {
    **_SLOTTED,
    "relaxed": planners.Relaxed,
    "truncated": planners.Truncated,
    "lagrangian-index": planners.LagrangianIndex,
    "exact": planners.Exact,
}
_COUNTED: _Policies = {
    **_PLANNED,
    "belief-index": planners.BeliefIndex,
    "forecast-index": forecasting.ForecastIndex,
}
_POLICIES: dict[type, _Policies] = {
    envs.CacheAoIEnv: _PLANNED,
    envs.CacheAoIHiddenEnv: _COUNTED,
    envs.CacheAoITraceEnv: _COUNTED,
    envs.CacheAoIStaticEnv: _SLOTTED,
    CacheFreshnessEnv: {
        "random": networks.RandomRates,
        "uniform": networks.UniformRates,
        "proportional": networks.ProportionalRates,
        "optimal-rates": networks.OptimalRates,
        "longest-wait": networks.LongestWait,
    },
    CacheRelayEnv: {
        "random": networks.RandomRelay,
        "preferred-relay": networks.PreferredRelay,
        "optimal-placement": networks.OptimalPlacement,
    },
}


def names(env: Any) -> list[str]:
    """The policies that `make` offers for this environment."""
    return list(_policies(base_env(env)))


def make(name: str, env: Any, seed: int | None = None, **options: Any) -> Policy:
    """The named policy for `env`, with SB3's `predict`, in the environment's action mode."""
    base = base_env(env)
    policies = _policies(base)
    if name not in policies:
        raise ValueError(
            f"name {name!r} is no policy for this environment; choose from {', '.join(policies)}"
        )
    return policies[name](base, seed, **options)


def _policies(env: object) -> _Policies:
    return next(policies for kind, policies in _POLICIES.items() if isinstance(env, kind))
