"""The companion papers' optimizers, and `cache-aoi reproduce`."""

import tempfile
from functools import partial

import numpy as np
from measuring import command, finish, report, seconds

import baselines
from cache_envs import RelayScenario


def random_relays(n_files: int, n_relays: int) -> RelayScenario:
    rng = np.random.default_rng(0)
    users = np.arange(n_files) // 5
    requests = rng.random(n_files)
    return RelayScenario(
        source_rates=rng.uniform(1, 8, n_files),
        user_rates=rng.uniform(4, 16, n_files),
        file_users=users,
        request_probs=requests / np.bincount(users, requests)[users],
        relay_probs=rng.dirichlet(np.full(n_relays, 3), users[-1] + 1),
        capacities=np.full(n_relays, np.ceil(1.3 * n_files / n_relays)),
        budgets=rng.uniform(2, 4, n_relays) * n_files / n_relays,
    )


if __name__ == "__main__":
    rates = np.random.default_rng(0).lognormal(0, 1, 10**4)
    taken = seconds(lambda: baselines.optimal_rates(rates, 3000, 6000), repeats=2)
    report("optimal_rates, 10^4 files, seconds", taken, most=5)
    for compiling in (random_relays(5, 2), random_relays(16, 2)):
        baselines.optimal_placement(compiling)
    report("optimal_placement, Table I, seconds", seconds(baselines.optimal_placement), most=1)
    for size, most in (((14, 4), None), ((1000, 10), 30)):
        taken = seconds(partial(baselines.optimal_placement, random_relays(*size)))
        report(f"  {size[0]:,} files on {size[1]} relays, seconds", taken, most=most)
    with tempfile.TemporaryDirectory() as folder:
        taken = seconds(lambda: command("reproduce", "all", "--out", folder))
    report("cache-aoi reproduce all, seconds", taken, most=300)
    finish()
