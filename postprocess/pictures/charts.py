"""Charts of measurements and of theory."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, TwoSlopeNorm
from matplotlib.figure import Figure

from mpird.methods.waves import CONTINUUM
from mpird.storage.reading import Run
from postprocess.checks.events import event_times
from postprocess.checks.growth import TOLERANCE
from postprocess.checks.judgement import NOT_APPLICABLE
from postprocess.checks.verdict import Check
from postprocess.checks.waves import Waves
from postprocess.measures.survey import Survey
from postprocess.pictures.style import BAND, INK, MEASURED, PREDICTED, NoSuchPicture, new_figure, styled
from postprocess.theory.dispersion import leading_eigenvalues
from postprocess.theory.linearisation import Linearisation

DECADES = "{x:g}"
"""The ticks of a logarithmic axis. Matplotlib's own are mathematical text, which takes half a second."""


@styled()
def spectrum_chart(survey: Survey, checked: Check | None) -> Figure:
    """Variance by wavenumber, over the unstable band; beside the variance by qx and qy, if there are both."""
    if survey.last.curved:
        raise NoSuchPicture("a shape that cannot be laid flat has no plane waves, so it has no spectrum")
    if survey.flat or not survey.spectrum.dominant():
        raise NoSuchPicture("the last frame is uniform, so it has no spectrum")
    spectrum, wavelength = survey.spectrum, survey.summary["wavelength"]
    applies = checked and checked.verdict != NOT_APPLICABLE and not survey.run.case.grid.mask
    evidence, plane = checked.evidence if checked and applies else None, spectrum.dimensions > 1
    figure = new_figure(height=3.5)
    axes, *rest = figure.subplots(1, 1 + plane, squeeze=False, width_ratios=[1.7, 1][: 1 + plane])[0]
    wavenumbers, variance = spectrum.shells()
    dominant, band = wavelength and 2 * np.pi / wavelength, evidence and evidence.band
    wanted = 3.5 * (dominant or spectrum.dominant() or 0), 1.3 * (band[1] if band else 0), 12 * wavenumbers[1]
    reach = min(wavenumbers[-1], max(wanted))
    shown = (wavenumbers <= reach) & (wavenumbers > 0)
    if evidence and band:
        axes.axvspan(*band, color=BAND, label="unstable band", linewidth=0)
        axes.axvline(evidence.fastest[0], color=PREDICTED, ls="--", linewidth=1.2, label="fastest growth")
    axes.plot(wavenumbers[shown], np.maximum(variance[shown], 1e-300), color=INK, linewidth=1.2)
    if dominant:
        axes.axvline(dominant, color=MEASURED, linewidth=1.2, label=f"measured, {dominant:.3g}")
    if dominant or band:
        axes.legend(loc="upper right")
    axes.set(yscale="log", xlim=(0, reach), xlabel="wavenumber q", ylabel="variance")
    axes.yaxis.set_major_formatter(DECADES)
    axes.set_ylim(max(variance[shown].min(), 1e-7 * variance.max()) / 2, 4 * variance.max())
    if plane:
        reach = min(reach, 2.2 * (dominant or reach))
        lines = [axis.wavenumbers for axis in spectrum.axes[:2]]
        x, y = (
            np.argsort(line)[np.abs(np.sort(line)) <= max(reach, 2 * axis.resolution)]
            for line, axis in zip(lines, spectrum.axes, strict=False)
        )
        power = spectrum.power.reshape(-1, *spectrum.power.shape[-2:]).sum(axis=0)
        scale = LogNorm(1e-5 * power.max(), power.max())
        power = power[np.ix_(y, x)].clip(scale.vmin)
        mesh = rest[0].pcolormesh(lines[0][x], lines[1][y], power, norm=scale, cmap="magma", rasterized=True)
        rest[0].set(xlabel="q along x", ylabel="q along y", aspect="equal")
        label = "variance of a mode" + ", summed along z" * (spectrum.dimensions == 3)
        figure.colorbar(mesh, label=label, format=DECADES).minorticks_off()
    return figure


def _continuum(axes: Axes, theory: Linearisation, reach: float, colour: str) -> None:
    wavenumbers = np.linspace(0, reach, 400)
    axes.axhline(0, color="#9ca3af", linewidth=0.7)
    for band in theory.dispersion.bands:
        axes.axvspan(band[0], min(band[1], reach), color=BAND, linewidth=0, alpha=0.6)
    label = "continuum" + (f", at {theory.angle:.0f}°" if theory.directed else "")
    axes.plot(wavenumbers, theory.dispersion.eigenvalue(wavenumbers).real, color=colour, label=label)
    axes.set(xlim=(0, reach), ylabel="growth rate")


@styled()
def dispersion_chart(theory: Linearisation) -> Figure:
    """Growth by wavenumber; with directed diffusion, beside growth over (qx, qy)."""
    figure = new_figure(height=3.6)
    axes, *rest = figure.subplots(1, 1 + theory.directed, squeeze=False)[0]
    reach = theory.dispersion.extent
    _continuum(axes, theory, reach, PREDICTED)
    axes.set(xlabel="wavenumber q")
    if theory.directed:
        axes.legend()
        line = np.linspace(-reach, reach, 161)
        vector = [line, line[:, None], 0 * line][: len(theory.case.grid.cells)]
        growth = leading_eigenvalues(theory.waves.rate(vector, CONTINUUM)).real
        top = np.abs(growth.max()) or 1.0
        image = rest[0].imshow(growth, "RdBu_r", TwoSlopeNorm(0, -3 * top, top), extent=(-reach, reach) * 2)
        if growth.max() > 0:
            rest[0].contour(line, line, growth, [0], colors=INK, linewidths=0.6)
        rest[0].set(xlabel="q along x", ylabel="q along y")
        figure.colorbar(image, label="growth rate", extend="min")
    return figure


@styled()
def growing_chart(modes: Sequence[Mapping[str, Any]], end: float) -> Figure:
    """The times at which each mode of a growing shape is unstable."""
    figure = new_figure(height=3.2)
    axes = figure.subplots(subplot_kw={"xlim": (0, end), "xlabel": "t", "ylabel": "mode"})
    spans = [(each["mode"], *span) for each in modes for span in each["unstable"]]
    numbers, starts, stops = np.transpose(spans)
    axes.hlines(numbers, starts, stops, color=PREDICTED, linewidth=2)
    axes.plot(starts, numbers, "o", color=MEASURED, markersize=4, label="turns unstable", clip_on=False)
    axes.locator_params("y", integer=True)
    figure.legend(loc="outside upper left")
    return figure


@styled()
def growth_chart(checked: Check | None) -> Figure:
    """Measured growth over the prediction for the run's own lattice and method, and their difference."""
    evidence = checked.evidence if checked else None
    modes, growth = (evidence.modes, evidence.growth) if evidence else (None, None)
    if not (isinstance(modes, Waves) and modes.places.any() and growth and growth.rings.place.size):
        raise NoSuchPicture(f"no growth rates were measured: {checked and checked.reason}")
    rings, reach = growth.rings, min(modes.theory.dispersion.extent, 1.02 * modes.places.max())
    reach = max(reach, 1.1 * rings.place.min())
    rings, shown = rings[rings.place <= reach], modes.places <= reach
    figure = new_figure(height=5.0)
    axes, below = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    _continuum(axes, modes.theory, reach, "#9ca3af")
    size = 2 if shown.sum() > 300 else 14
    label = f"allowed modes: {modes.case.grid.stencil.name}, {modes.case.time.method}"
    allowed = modes.places[shown], modes.rates[shown, 0].real
    axes.scatter(*allowed, size, PREDICTED, linewidths=0, zorder=3, label=label, rasterized=True)
    marks: dict[str, Any] = {"fmt": "o", "color": MEASURED, "mfc": "none", "elinewidth": 0.8, "zorder": 4}
    axes.errorbar(rings.place, rings.measured, rings.uncertainty, label="measured", markersize=6, **marks)
    curve = axes.lines[1].get_ydata()
    low, high = np.min(curve), max(np.max(curve), 0)
    axes.set_ylim(low - 0.15 * (high - low), np.max(rings.measured, initial=high) + 0.1 * (high - low))
    axes.legend(loc="best")
    below.axhspan(-100 * TOLERANCE, 100 * TOLERANCE, color="#e8edf2", linewidth=0)
    misses = 100 * (rings.measured - rings.predicted) / rings.scale
    below.errorbar(rings.place, misses, 100 * rings.uncertainty / rings.scale, markersize=3.5, **marks)
    limit = max(1.6, 1.2 * np.abs(misses).max(initial=0))
    below.set(xlabel="wavenumber q", ylabel="miss, %", ylim=(-limit, limit))
    figure.align_ylabels()
    return figure


@styled()
def history_chart(survey: Survey, rows: Sequence[Mapping[str, Any]]) -> Figure:
    figure = new_figure(height=2.7)
    times = [row["time"] for row in rows]
    titles = {"deviation": f"standard deviation of {survey.species}"}
    titles |= {key: key for key in ("zones", "wavelength") if any(row[key] for row in rows)}
    panels = figure.subplots(1, len(titles), sharex=True, squeeze=False)[0]
    for axes, (key, title) in zip(panels, titles.items(), strict=True):
        # The islands of noise are not zones of a pattern.
        values = np.array([row[key] for row in rows], float)
        values[[(key, row["pattern"]) == ("zones", "noise") for row in rows]] = np.nan
        axes.plot(times, values, ".-", color=PREDICTED, linewidth=1.2, markersize=4)
        for time in event_times(survey.run):
            axes.axvline(time, color=MEASURED, linestyle=":", linewidth=0.9)
        axes.set(xlabel="t", title=title)
        positive = values[values > 0]
        if key != "wavelength" and positive.size and positive.max() > 30 * positive.min():
            axes.set_yscale("log", nonpositive="mask")
            axes.yaxis.set_major_formatter(DECADES)
        else:
            axes.set_ylim(0, 1.1 * positive.max(initial=0) or 1)
    return figure


@styled()
def probes_chart(run: Run) -> Figure:
    """The first twelve, each on its own scale."""
    if not (names := [name for name in run.probes if name != "time"][:12]):
        raise NoSuchPicture("the run has no probes: add [probes] to its case")
    figure = new_figure(height=0.5 + 1.25 * len(names))
    for axes, name in zip(figure.subplots(len(names), sharex=True, squeeze=False)[:, 0], names, strict=True):
        axes.plot(run.probes["time"], run.probes[name], color=PREDICTED, linewidth=1.1)
        axes.set(title=name, xmargin=0, xlabel="t" * (name == names[-1]))
    return figure


@styled()
def zones_chart(survey: Survey) -> Figure:
    figure = new_figure(height=2.5)
    titles = "size", f"peak of {survey.species}"
    for axes, values, title in zip(figure.subplots(1, 2), survey.zones, titles, strict=True):
        ends = values.min() - 0.02 * abs(values.min()), values.max() + 0.02 * np.abs(values).max()
        axes.hist(values, 30, range=ends, color=PREDICTED, rwidth=0.88)
        axes.set(xlabel=title, ylabel="zones")
        axes.locator_params("y", integer=True)
    return figure
