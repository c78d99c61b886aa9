"""The per-file agent's training time and gaps, over five seeds."""

import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measuring import command, finish, report, seconds

CASES = {
    "default scenario": ([], 1.0),
    "4,096 files, M = 512": (["--set", "n_files=4096", "--set", "bandwidth=512"], 3.0),
    "Zipf 0.8": (["--set", "zipf=0.8"], 3.0),
}


def gap_percent(agent: object, *options: str) -> float:
    gap = json.loads(command("evaluate", agent, "--json", *options))["gap"]
    return np.inf if gap is None else 100 * gap


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        runs = [Path(folder, str(seed)) for seed in range(5)]
        times = [seconds(partial(command, "train", "--seed", r.name, "--out", r)) for r in runs]
        report("Slowest of five training commands, seconds", max(times), most=120)
        for case, (options, target) in CASES.items():
            gaps = [gap_percent(run, *options) for run in runs]
            report(f"Median gap, {case}, %", float(np.median(gaps)), most=target)
            report("  worst", max(gaps), most=max(target, 2))
    hidden = gap_percent("per-file-ppo-hidden", "--env", "CacheAoIHidden-v0")
    report("Shipped per-file-ppo-hidden on CacheAoIHidden-v0, gap in %", hidden, most=5.5)
    finish()
