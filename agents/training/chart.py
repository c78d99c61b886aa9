"""Learning curves as a picture, for one run and for a leaderboard."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from cache_envs.io import canvas


def learning_chart(
    curves: Mapping[str, Sequence[list[dict[str, Any]]]],
    landmarks: Mapping[str, float],
    higher_is_better: bool = False,
) -> Figure:
    """Each algorithm's curves, one for each seed, against the bound and some baselines' gaps."""
    figure, (axes,) = canvas.panels()
    points = [point for seeds in curves.values() for curve in seeds for point in curve]
    first_update = min((point["slots"] for point in points if point["slots"]), default=1)
    # The scale comes first, or the margins are those of a linear axis, far below the bound.
    axes.set_yscale("symlog", linthresh=0.01)
    # Linear below the first update's decade, so that the untrained agent has its place at 0.
    axes.set_xscale("symlog", linthresh=10 ** int(math.log10(first_update)), linscale=0.4)
    for number, (name, seeds) in enumerate(curves.items()):
        for seed, curve in enumerate(seeds):
            slots, gaps = ([point[key] for point in curve] for key in ("slots", "gap"))
            label = None if seed else canvas.label(name)
            axes.plot(slots, gaps, ".-", color=f"C{number}", alpha=0.8, label=label)
    for number, (name, gap) in enumerate(landmarks.items(), len(curves)):
        axes.axhline(gap, color=f"C{number}", linestyle="--", linewidth=1, label=canvas.label(name))
    axes.axhline(0, color="black", linewidth=1, label="reference" if higher_is_better else "bound")
    axes.yaxis.set_major_formatter(canvas.percent)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set(xlabel="Slots of training", ylabel="Gap on selection seeds")
    figure.legend(loc="outside right upper", fontsize=8, frameon=False)
    return figure
