"""Ranking learners by how soon they get good, and not by where they end."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cache_aoi.board.rows import Row, assign_ranks, scores_of, spread
from cache_envs.core.arrays import Floats

#: The slots of training after which a learner is scored. The suites' versions depend on them.
MARKS = (10**3, 10**4, 10**5, 10**6)


def rank_curves(boards: Sequence[dict[str, Any]]) -> list[Row]:
    """Rank the learners that have a curve in all these tasks, by their mean score at the marks.

    At a mark beyond a learner's budget its final score counts. The interval is over its seeds.
    """
    if not all(board["bound"] for board in boards):
        return []
    tables = [{row["policy"]: row for row in board["rows"] if "marks" in row} for board in boards]
    rows = []
    for name, first in tables[0].items():
        if all(name in table for table in tables):
            own = [_scores(board, table[name]) for board, table in zip(boards, tables, strict=True)]
            by_seed = np.mean(own, axis=(0, 2)).tolist()
            rows.append(
                {"policy": name, "given": first["given"]}
                | {"scores": np.mean(own, axis=(0, 1)).tolist()}
                | {"mean": float(np.mean(by_seed)), "ci95": spread(by_seed)}
                | {"within_budget": min(len(table[name]["marks"]) for table in tables)}
            )

    def separable(first: Row, second: Row) -> bool:
        margin = math.hypot(first["ci95"], second["ci95"])
        return bool(abs(first["mean"] - second["mean"]) > margin + 1e-9)

    rows.sort(key=lambda row: -row["mean"])
    assign_ranks(rows, separable)
    return rows


def _scores(board: dict[str, Any], row: Row) -> Floats:
    """Shape (seeds, marks)."""
    beyond = len(MARKS) - len(row["marks"])
    gaps = [seed["mark_gaps"] + [seed["gap"]] * beyond for seed in row["seeds"]]
    return scores_of(np.array(gaps, float), board["higher_is_better"])
