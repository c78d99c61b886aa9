"""The per-file agent with sizes, failures and changes, over five training seeds.

It also holds the agent against the planners on the data set wikipedia-house.
"""

import tempfile
from typing import Any

import numpy as np
from measuring import finish, report

import agents
import cache_aoi

PLANNERS = ("forecast-index", "stale-index", "lambda-crawl", "adaptive-interval")


def trained(env_id: str, options: dict[str, Any]) -> list[cache_aoi.Evaluation]:
    with tempfile.TemporaryDirectory() as folder:
        runs = [agents.train(env_id, f"{folder}/{s}", env_kwargs=options, seed=s) for s in range(5)]
        return [cache_aoi.evaluate(run, env_id, **options) for run in runs]


def real_changes(bandwidth: int) -> None:
    env_id = "CacheAoITrace-v0"
    options = {"dataset": "wikipedia-house", "cost": "stale", "bandwidth": bandwidth}
    shares = {}
    for name in ("round-robin", *PLANNERS, "surge-index"):
        result = cache_aoi.evaluate(name, env_id, **options)
        shares[name] = result.mean
        report(f"Bandwidth {bandwidth}, {name}: share served stale", result.mean)
        report("  its 95% interval", result.ci95)
    report("  the hindsight bound", result.bound)
    learned = [result.mean for result in trained(env_id, options)]
    for label, summary in (("median", np.median), ("best", min), ("worst", max)):
        report(f"  per-file-ppo, {label}", float(summary(learned)))
    saved = 1 - np.median(learned) / min(shares[name] for name in PLANNERS)
    report("  fewer stale views than the best planner, %", 100 * saved, least=5)


def all_three() -> None:
    files = np.arange(16)
    options = {"n_files": 16, "bandwidth": 4, "sizes": 1 + files % 3, "success": 0.7}
    options |= {"cost": "stale", "change_rates": 0.01 * 4.0 ** (files % 4)}
    planner = 100 * cache_aoi.evaluate("lagrangian-index", **options).gap
    gaps = [100 * result.gap for result in trained("CacheAoI-v0", options)]
    report(
        "Sizes, failures and the stale cost: median gap, %",
        float(np.median(gaps)),
        most=planner + 2,
    )
    report("  worst", max(gaps))


if __name__ == "__main__":
    all_three()
    for bandwidth in (16, 32):
        real_changes(bandwidth)
    finish()
