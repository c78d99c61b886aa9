"""The results file: one board, or a suite of them."""

import math
from typing import Any

from cache_aoi.board.boards import Board
from cache_aoi.board.curves import MARKS
from cache_aoi.board.rows import Row, make_row
from cache_envs.io import storage

Results = dict[str, Any]

_BOARD_KEYS = (
    *("name", "env", "settings", "protocol", "metric", "higher_is_better", "bound", "bound_kind"),
    *("notes", "bandwidth", "bandwidth_curve", "file_names", "rows"),
)
_SUITE_KEYS = ("suite", "tracks", "tasks")
_OPTIONAL_KEYS = ("slot_seconds", "learning")
_ROW_KEYS = make_row("", [{"error": ""}]).keys()


def load_results(path: storage.PathLike) -> Results:
    """Read a `leaderboard.json`, as the dict that `--json` prints."""
    fields = storage.read_document(
        path, "results", ("command", "versions"), (*_BOARD_KEYS, *_SUITE_KEYS, *_OPTIONAL_KEYS)
    )
    try:
        sound = all(map(_is_sound, boards_of(fields)))
    except (KeyError, TypeError):
        sound = False
    if not sound:
        raise ValueError(f"results file {path} is damaged; run its leaderboard again")
    return {"format": storage.FORMAT, **fields}


def boards_of(results: Results) -> list[Board]:
    """A suite's boards, or the one board."""
    return list(results["tasks"]) if "suite" in results else [results]


def _is_sound(board: Board) -> bool:
    complete = board.keys() >= set(_BOARD_KEYS) and isinstance(board["protocol"], dict)
    return complete and math.isfinite(board["bound"]) and all(map(_is_sound_row, board["rows"]))


def _is_sound_row(row: Row) -> bool:
    if not (set(row) >= _ROW_KEYS and isinstance(row["policy"], str)):
        return False
    if "marks" in row and not _has_sound_curve(row):
        return False
    figures = [row["mean"], row["ci95"], *row["gap_samples"]]
    figures += [] if row["gap"] is None else [row["gap"], row["gap_ci95"]]
    return bool(row["error"]) or all(map(math.isfinite, figures))


def _has_sound_curve(row: Row) -> bool:
    marks = row["marks"]
    gaps = [gap for seed in row["seeds"] for gap in seed["mark_gaps"]]
    gaps += [mark[key] for mark in marks for key in ("gap", "gap_ci95")]
    return (
        [mark["slots"] for mark in marks] == list(MARKS[: len(marks)])
        and {len(seed["mark_gaps"]) for seed in row["seeds"]} == {len(marks)}
        and all(isinstance(mark["diverging"], bool) for mark in marks)
        and all(gap is None or math.isfinite(gap) for gap in gaps)
    )
