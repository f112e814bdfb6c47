"""The curves as Markdown and as a picture."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from harness.tables import Lines, figure, markdown
from matplotlib.figure import Figure

from precision.curves import TARGETS, Method, Point, seconds_to

Curves = dict[Method, list[Point]]


@dataclass
class Results:
    machine: str
    curves: dict[str, Curves] = field(default_factory=dict)
    """By problem."""
    fine: Curves = field(default_factory=dict)
    """The default method and exponax, on the last problem with 512² cells."""
    gaps: dict[str, float] = field(default_factory=dict)
    """By problem, the largest difference between the two stencils' references."""
    steps: dict[int, tuple[float, float]] = field(default_factory=dict)
    """By the lattice's side, the seconds for a step of ETDRK4 and their share in FFTs."""


def _contests(results: Results) -> list[tuple[str, Curves, float]]:
    return [
        (f"{name}, 1e{math.log10(target):.0f}", curves, target)
        for name, curves in results.curves.items()
        for target in TARGETS
    ]


def _best(curves: Curves, target: float, solver: str, stencil: str | None = None) -> float:
    return min(
        seconds_to(points, target)
        for method, points in curves.items()
        if method.solver == solver and stencil in (None, method.stencil)
    )


def _shown(value: float, unit: str = "") -> str:
    return figure(value) + unit if 0 < value < math.inf else "–"


def _times(results: Results) -> Lines:
    contests = _contests(results)
    yield "solver", "stencil", "method", *(label for label, _, _ in contests)
    for method in sorted(contests[0][1], key=lambda method: method.stencil):
        times = (_shown(seconds_to(curves[method], target)) for _, curves, target in contests)
        yield method.solver, method.stencil, method.name, *times


def _leads(results: Results) -> Lines:
    contests = _contests(results)
    yield "times sooner", *(label for label, _, _ in contests)
    for label, stencil, peer in (
        ("mpird's best than py-pde's best", None, "py-pde"),
        ("mpird's best than exponax", None, "exponax"),
        ("mpird's best spectral method than exponax", "spectral", "exponax"),
    ):
        ratios = (
            _best(curves, target, peer) / _best(curves, target, "mpird", stencil)
            for _, curves, target in contests
        )
        yield label, *(_shown(ratio, "×") for ratio in ratios)


def _defaults(results: Results) -> Lines:
    coarse, target = list(results.curves.values())[-1], TARGETS[0]
    yield "lattice", "stencil", "seconds", "times sooner than py-pde", "than exponax"
    for side, curves, stencil in (
        (128, coarse, "5-point"),
        (128, coarse, "spectral"),
        (512, results.fine, "spectral"),
    ):
        (own,) = (
            seconds_to(each, target)
            for method, each in curves.items()
            if method.adaptive and (method.solver, method.stencil) == ("mpird", stencil)
        )
        py_pde = _shown(_best(curves, target, "py-pde") / own, "×") if stencil == "5-point" else ""
        yield f"{side}²", stencil, _shown(own), py_pde, _shown(_best(curves, target, "exponax") / own, "×")


def _steps(results: Results) -> Lines:
    yield "lattice", *(f"{side}²" for side in results.steps)
    yield "one step, ms", *(figure(1000 * seconds) for seconds, _ in results.steps.values())
    yield "inside FFTs", *(f"{share:.0%}" for _, share in results.steps.values())


def sections(results: Results) -> list[str]:
    gaps = " and ".join(f"{gap:.2g} on {name}" for name, gap in results.gaps.items())
    tables = (markdown(table(results)) for table in (_times, _leads, _defaults, _steps))
    return [results.machine, *tables, f"The two stencils' references differ by up to {gaps}."]


def draw(results: Results, path: Path) -> None:
    picture = Figure(figsize=(10, 7), layout="constrained")
    grid = picture.subplots(len(results.curves), 2, sharex="row", sharey=True, squeeze=False)
    styles: dict[str, str] = {}
    legend = {}
    for row, (name, curves) in zip(grid, results.curves.items(), strict=True):
        panels = dict(zip(dict.fromkeys(method.stencil for method in curves), row, strict=True))
        for method, points in curves.items():
            label = f"{method.solver} {method.name}"
            style = f"C{len(styles)}o-" if method.solver == "mpird" else f"k{'s^vDX'[len(styles) % 5]}--"
            (legend[label],) = panels[method.stencil].loglog(
                [point.seconds for point in points],
                [point.error for point in points],
                styles.setdefault(label, style),
                markersize=5,
                linewidth=1.2,
            )
        for stencil, axes in panels.items():
            axes.set(title=f"{name}, {stencil}", xlabel="seconds", ylim=(1e-14, 0.1))
            for target in TARGETS:
                axes.axhline(target, color="0.8", linewidth=0.8, zorder=0)
        row[0].set_ylabel("largest error")
    picture.legend(legend.values(), legend, loc="outside upper center", ncols=4, frameon=False)
    picture.savefig(path, dpi=100)
