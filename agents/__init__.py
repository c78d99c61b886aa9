"""Stable-Baselines3 training and saved agents. Only what needs torch loads it."""

from typing import TYPE_CHECKING, Any

from agents.recipes import require_torch as _require_torch
from agents.saved import SHIPPED, load
from agents.trainer import train

if TYPE_CHECKING:
    from agents.vec_env import VecEnvAdapter

__all__ = ["SHIPPED", "VecEnvAdapter", "load", "train"]


def __getattr__(name: str) -> Any:
    if name != "VecEnvAdapter":
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    _require_torch()
    from agents.vec_env import VecEnvAdapter

    return VecEnvAdapter
