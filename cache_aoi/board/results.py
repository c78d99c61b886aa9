"""The results file: one board, or a suite of them."""

import math
from typing import Any

from cache_aoi.board.boards import Board
from cache_aoi.board.curves import MARKS
from cache_aoi.board.rows import Row, make_row, seeds_of
from cache_aoi.board.running.outcomes import MARK_SAMPLES
from cache_envs.io import storage

Results = dict[str, Any]

_BOARD_KEYS = (
    *("name", "env", "settings", "protocol", "metric", "higher_is_better", "bound", "bound_kind"),
    *("notes", "bandwidth", "bandwidth_curve", "file_names", "rows"),
)
_SUITE_KEYS = ("suite", "tracks", "tasks")
_OPTIONAL_KEYS = ("slot_seconds", "learning", "reference_mean", "scored_by", "best_rule")
_ROW_KEYS = make_row("", [{"error": ""}]).keys()


def load_results(path: storage.PathLike) -> Results:
    """Read a `leaderboard.json`, as the dict that `--json` prints."""
    fields = storage.read_document(
        path, "results", ("command", "versions"), (*_BOARD_KEYS, *_SUITE_KEYS, *_OPTIONAL_KEYS)
    )
    try:
        sound = _has_sound_label(fields) and all(map(_is_sound, boards_of(fields)))
    except (AttributeError, LookupError, TypeError):
        sound = False
    if not sound:
        raise ValueError(f"results file {path} is damaged; run its leaderboard again")
    return {"format": storage.FORMAT, **fields}


def boards_of(results: Results) -> list[Board]:
    """A suite's boards, or the one board."""
    return list(results["tasks"]) if "suite" in results else [results]


def _has_sound_label(results: Results) -> bool:
    label = results.get("suite", {"name": "", "version": 0, "quick": False})
    return _has_types(label, name=str, version=int, quick=bool)


def _has_types(fields: dict[str, Any], **types: Any) -> bool:
    return all(isinstance(fields[key], kind) for key, kind in types.items())


def _all_are(values: Any, kind: Any) -> bool:
    return isinstance(values, list) and all(isinstance(value, kind) for value in values)


def _is_sound(board: Board) -> bool:
    complete = board.keys() >= set(_BOARD_KEYS) and _has_types(board, protocol=dict, rows=list)
    rows = (_is_sound_row(row, board) for row in board["rows"])
    return complete and math.isfinite(board["bound"]) and all(rows)


def _is_sound_row(row: Row, board: Board) -> bool:
    kinds = {"policy": str, "error": str | None, "diverging": bool, "budget": dict | None}
    if not (set(row) >= _ROW_KEYS and _has_types(row, **kinds)):
        return False
    if "marks" in row and not _has_sound_curve(row):
        return False
    texts = [row.get("given", "")], row.get("notes", []), row["refresh_map"]
    if not (all(_all_are(own, str) for own in texts) and _all_are(row["seeds"], dict)):
        return False
    if row["error"]:
        return True
    # Before protocol 3, seeds kept no samples of their own.
    has_samples = board["protocol"].get("version") not in (1, 2)
    scored = [row, *(seeds_of(row) if has_samples else ())]
    if has_samples and "marks" in row and not _has_sound_mark_samples(row):
        return False
    figures = [*row["budget"].values(), row["budget"]["slots"]] if row["budget"] else []
    figures += [seed["mean"] for seed in row["seeds"]]
    for seed in row["seeds"]:
        figures += [
            value for point in seed["curve"] for value in point.values() if value is not None
        ]
    for own in scored:
        figures += [own["mean"], own["ci95"], own["gap_samples"][0], *own["gap_samples"]]
        has_gap = own["gap"] is not None or (board["bound"] and not row["diverging"])
        figures += [own["gap"], own["gap_ci95"]] if has_gap else []
    return all(map(math.isfinite, figures))


def _has_sound_curve(row: Row) -> bool:
    marks = row["marks"]
    gaps = [gap for seed in row["seeds"] for gap in seed["mark_gaps"]]
    gaps += [mean for seed in row["seeds"] for mean in seed.get("mark_means", ())]
    gaps += [mark[key] for mark in marks for key in ("gap", "gap_ci95")]
    return (
        [mark["slots"] for mark in marks] == list(MARKS[: len(marks)])
        and {len(seed["mark_gaps"]) for seed in row["seeds"]} == {len(marks)}
        and all(isinstance(mark["diverging"], bool) for mark in marks)
        and all(gap is None or math.isfinite(gap) for gap in gaps)
    )


def _has_sound_mark_samples(row: Row) -> bool:
    lengths = [len(row["gap_samples"][:MARK_SAMPLES])] * len(row["marks"])
    seeds = [seed["mark_samples"] for seed in row["seeds"]]
    return all(
        [*map(len, marks)] == lengths and all(math.isfinite(gap) for own in marks for gap in own)
        for marks in seeds
    )
