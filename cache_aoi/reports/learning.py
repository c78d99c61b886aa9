"""The tables that rank learners on their curves."""

from functools import partial
from typing import Any

from cache_aoi.board.boards import Board
from cache_aoi.board.curves import MARKS
from cache_aoi.board.rows import Row
from cache_aoi.reports import cells
from cache_aoi.reports.cells import Cell, Column, Table

_CURVE_SCORE = (
    "The curve score is the mean score at the four marks: 1 at the bound, 0 if diverging. Past a "
    "learner's budget its final score counts."
)


def board_curves(board: Board) -> Table:
    """Each learner's gaps on one task."""
    finals = {row["policy"]: row for row in board["rows"]}
    columns: dict[str, Column] = {"Curve score": cells.score}
    for place, mark in enumerate(MARKS):
        columns[f"{cells.short(mark)} slots"] = partial(_gap_at, finals, place)
    columns |= {"Final": lambda row: cells.gap(finals[row["policy"]]), "Given": cells.given}
    caption = f"The gap after that many slots of training. {_CURVE_SCORE}"
    return cells.ranking(f"Learning: {board['name']}", caption, columns, board["learning"], [])


def track_curves(track: dict[str, Any]) -> Table:
    """Each learner's scores, averaged over a track's tasks."""
    columns: dict[str, Column] = {"Curve score": cells.score}
    for place, mark in enumerate(MARKS):
        columns[f"{cells.short(mark)} slots"] = partial(_score_at, place)
    columns["Given"] = cells.given
    caption = (
        f"The mean score over {len(track['tasks'])} tasks after that many slots of training. "
        f"{_CURVE_SCORE} Brackets show where it does, on some task."
    )
    title = f"Learning overall: {track['name']}"
    return cells.ranking(title, caption, columns, track["learning"], [])


def _gap_at(finals: dict[str, Row], place: int, ranked: Row) -> Cell:
    row = finals[ranked["policy"]]
    if place >= len(row["marks"]):
        return Cell("–")
    diverged = sum(seed["mark_gaps"][place] is None for seed in row["seeds"])
    if 0 < diverged < len(row["seeds"]):
        return Cell(f"{diverged} of {len(row['seeds'])} diverging")
    return cells.gap(row["marks"][place])


def _score_at(place: int, row: Row) -> Cell:
    text = f"{row['scores'][place]:.4f}"
    return Cell(text if place < row["within_budget"] else f"({text})", row["scores"][place])
