"""From outcomes to a ranked table."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from baselines.given import Given
from baselines.scoring.intervals import RESAMPLES, spread
from cache_aoi.board.running.outcomes import Outcome
from cache_aoi.board.verdicts import Losses, assign_ranks
from cache_envs.core.arrays import Floats

Row = dict[str, Any]

#: It meets the limit on average only.
UNRANKED = "relaxed"
#: What a row can have been given, from the most to the least, by its name on the command line.
GIVEN = {given.name.lower().replace("_", "-"): given.value for given in Given}
_SEED_KEYS = ("seed", "mean", "gap", "curve")
_BLANK: Row = {
    **dict.fromkeys(("mean", "ci95", "gap", "gap_ci95", "rank", "error", "budget")),
    **{"diverging": False, "tied_with": [], "seeds": [], "gap_samples": [], "refresh_map": []},
    **{"bandwidth_used": None, "bandwidth_dropped": None, "percentiles": {}},
}


def make_row(policy: str, outcomes: Sequence[Outcome]) -> Row:
    """One policy's row. Several outcomes are training seeds, whose spread widens the intervals."""
    row = {"policy": policy, **_BLANK}
    for outcome in outcomes:
        if "error" in outcome:
            return row | outcome
    row |= {key: value for key, value in outcomes[0].items() if key != "training"}
    row |= _over_seeds(outcomes)
    row["gap_samples"] = np.mean([o["gap_samples"] for o in outcomes], axis=0).round(9).tolist()
    row["notes"] = list(dict.fromkeys(note for o in outcomes for note in o.get("notes", ())))
    if outcomes[0]["training"]:
        row["budget"] = outcomes[0]["training"]["budget"]
        several = ("ci95", "gap_ci95", "gap_samples") if len(outcomes) > 1 else ()
        row["seeds"] = [
            {key: (outcome | outcome["training"])[key] for key in (*_SEED_KEYS, *several)}
            for outcome in outcomes
        ]
    if "marks" in outcomes[0]["training"]:
        # Only the marks that every seed reached.
        marks = list(zip(*(outcome["training"]["marks"] for outcome in outcomes), strict=False))
        row["marks"] = [{"slots": seeds[0]["slots"], **_over_seeds(seeds)} for seeds in marks]
        for number, seed in enumerate(row["seeds"]):
            seed["mark_gaps"] = [seeds[number]["gap"] for seeds in marks]
            seed["mark_means"] = [seeds[number]["mean"] for seeds in marks]
            seed["mark_samples"] = [seeds[number]["gap_samples"] for seeds in marks]
    return row


def _over_seeds(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    joined: dict[str, Any] = {"diverging": any(outcome["diverging"] for outcome in outcomes)}
    for figure, interval in (("mean", "ci95"), ("gap", "gap_ci95")):
        values = [outcome[figure] for outcome in outcomes]
        joined[figure] = joined[interval] = None
        if None not in values:
            demand_noise = np.mean([outcome[interval] for outcome in outcomes])
            joined[figure] = float(np.mean(values))
            joined[interval] = math.hypot(demand_noise, spread(values))
    return joined


def figure_of(board: dict[str, Any]) -> str:
    """What rows are compared by. Against a bound of 0, gap samples are those of the mean."""
    return "gap" if board["bound"] else "mean"


def shares_of_the_way(figures: Floats, board: dict[str, Any]) -> Floats:
    """0 at the reference policy's mean, and 1 at the bound."""
    bound = board["bound"]
    excess = figures * bound if bound else figures
    return np.asarray(1 - excess / (board["reference_mean"] - bound))


def scores_of(figures: Floats, board: dict[str, Any]) -> Floats:
    """1 at the bound. A diverging run's NaN gives 0, so no score may be less."""
    if board.get("scored_by") == "share-of-the-way":
        scores = shares_of_the_way(figures, board).clip(0)
    elif not board["bound"]:
        scores = np.zeros_like(figures)
    else:
        scores = 1 + figures if board["higher_is_better"] else 1 / (1 + figures)
    return np.asarray(np.nan_to_num(scores))


def resampled_scores(board: dict[str, Any], row: Row, n_seeds: int, stratum: int) -> Floats:
    """Shape (1 + resamples of the demand, seeds), the measured scores first.

    A policy with one result fills every seed's column, so that all tasks weigh the same.
    """
    if row["error"]:
        return np.zeros((1 + RESAMPLES, n_seeds))
    seeds = seeds_of(row)
    figures, samples = ([seed[key] for seed in seeds] for key in (figure_of(board), "gap_samples"))
    return resample(board, figures, samples, stratum)[:, np.arange(n_seeds) % len(seeds)]


def resample(
    board: dict[str, Any], figures: list[float | None], of_each: list[list[float]], stratum: int
) -> Floats:
    """The figures' scores, and below them those on each resample of the demand."""
    # The same draws for every policy, which pairs their demand.
    rng = np.random.default_rng(stratum)
    samples = np.array(of_each).T
    is_replay = "split" in board["protocol"]
    picks = rng.integers(len(samples), size=(RESAMPLES, 1 if is_replay else len(samples)))
    noise = np.vstack([np.zeros(len(figures)), samples[picks].mean(axis=1) - samples.mean(axis=0)])
    return scores_of(np.array(figures, float) + noise, board)


def seeds_of(row: Row) -> list[Row]:
    """Where its figures and samples are, seed by seed. A single seed's are the row's own."""
    return list(row["seeds"]) if len(row["seeds"]) > 1 else [row]


def estimate_of(row: Row, bound: float) -> tuple[float | None, float | None]:
    """The most precise figure for a row's mean, and its interval: the bound plus the gap."""
    if row["gap"] is None or not bound:
        return row["mean"], row["ci95"]
    return bound + abs(bound) * row["gap"], abs(bound) * row["gap_ci95"]


def losses_of(row: Row, figure: str, sign: int, resampled: bool) -> Losses:
    seeds = seeds_of(row)
    interval, offset = ("gap_ci95", 1) if figure == "gap" else ("ci95", 0)
    return Losses.of(
        [sign * (offset + seed[figure]) for seed in seeds],
        [np.multiply(sign, seed["gap_samples"]) for seed in seeds],
        [seed[interval] for seed in seeds],
        resampled,
    )


def rank_rows(rows: list[Row], higher_is_better: bool, resampled: bool) -> list[Row]:
    """Sort the rows, best first. Diverging and failed rows come last, with no rank."""
    sign = -1 if higher_is_better else 1
    scored = [row for row in rows if not (row["error"] or row["diverging"])]
    figure = "gap" if all(row["gap"] is not None for row in scored) else "mean"

    def place(row: Row) -> tuple[int, float]:
        if row["error"]:
            return 2, 0.0
        return (1, row["mean"]) if row["diverging"] else (0, sign * row[figure])

    unranked: Row = {"rank": None, "tied_with": [], "next": None, "beats_next": None}
    ordered: list[Row] = sorted((row | unranked for row in rows), key=place)
    contenders = [row for row in ordered[: len(scored)] if row["policy"] != UNRANKED]
    assign_ranks(contenders, [losses_of(row, figure, sign, resampled) for row in contenders])
    return ordered
