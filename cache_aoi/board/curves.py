"""Ranking learners by how soon they get good, and not by where they end."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from baselines.scoring.intervals import spread
from cache_aoi.board.rows import Row, figure_of, resample, seeds_of
from cache_aoi.board.running.outcomes import MARK_SAMPLES
from cache_aoi.board.verdicts import Losses, assign_ranks
from cache_envs.core.arrays import Floats

#: The slots of training after which a learner is scored. The suites' versions depend on them.
MARKS = (10**3, 10**4, 10**5, 10**6)


def rank_curves(boards: Sequence[dict[str, Any]]) -> list[Row]:
    """Rank the learners that have a curve in all these tasks, by their mean score at the marks.

    At a mark beyond a learner's budget its final score counts. The interval is over its seeds.
    """
    if not all(board["bound"] or "scored_by" in board for board in boards):
        return []
    tables = [{row["policy"]: row for row in board["rows"] if "marks" in row} for board in boards]
    rows, losses = [], {}
    for name, first in tables[0].items():
        if all(name in table for table in tables):
            own = [_scores(board, tables[place][name], place) for place, board in enumerate(boards)]
            scores = np.mean(own, axis=0)
            by_seed, noise = scores[0].mean(axis=1), scores[1:].mean(axis=2).T
            losses[name] = Losses.of(-by_seed, -noise, resampled=True)
            rows.append(
                {"policy": name, "given": first["given"]}
                | {"scores": scores[0].mean(axis=0).tolist()}
                | {"mean": float(np.mean(by_seed)), "ci95": spread(by_seed.tolist())}
                | {"within_budget": min(len(table[name]["marks"]) for table in tables)}
            )
    rows.sort(key=lambda row: -row["mean"])
    assign_ranks(rows, [losses[row["policy"]] for row in rows])
    return rows


def _scores(board: dict[str, Any], row: Row, stratum: int) -> Floats:
    """Shape (1 + resamples of the demand, seeds, marks), the measured scores first."""
    beyond, figure = len(MARKS) - len(row["marks"]), figure_of(board)
    figures, samples = [], []
    for seed, final in zip(row["seeds"], seeds_of(row), strict=True):
        figures += seed[f"mark_{figure}s"] + [seed[figure]] * beyond
        samples += seed["mark_samples"] + [final["gap_samples"][:MARK_SAMPLES]] * beyond
    return resample(board, figures, samples, stratum).reshape(-1, len(row["seeds"]), len(MARKS))
