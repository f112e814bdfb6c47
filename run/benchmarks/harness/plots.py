"""The picture of how the rate scales with the ranks."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

RATE = "million cell updates a second"


def against_ranks(axes: Axes, curves: Mapping[str, Sequence[Mapping[str, Any]]]) -> None:
    """Each curve's rate, under the line that the best would follow with no losses."""
    for label, points in curves.items():
        ranks = [point["ranks"] for point in points]
        axes.loglog(ranks, [point["rate"] for point in points], "o-", label=label)
    start = max(points[0]["rate"] for points in curves.values())
    axes.loglog(ranks, [start * count / ranks[0] for count in ranks], "k:", label="no losses")
    axes.set_xticks(ranks, map(str, ranks))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set(xlabel="ranks", ylabel=RATE)
    axes.legend(frameon=False, fontsize=9)


def draw_scaling(curves: Mapping[str, Sequence[Mapping[str, Any]]], path: Path) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    rates, efficiencies = figure.subplots(1, 2)
    against_ranks(rates, curves)
    for points in curves.values():
        ranks = [point["ranks"] for point in points]
        efficiencies.semilogx(ranks, [100 * point["efficiency"] for point in points], "o-")
    efficiencies.axhline(100, color="k", linestyle=":")
    efficiencies.set_xticks(ranks, map(str, ranks))
    efficiencies.xaxis.set_minor_locator(NullLocator())
    efficiencies.set(xlabel="ranks", ylabel=f"rate for each rank, % of that on {ranks[0]}", ylim=(0, None))
    figure.savefig(path, dpi=110)
