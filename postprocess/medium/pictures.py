"""The picture of a steady state and its leading modes."""

import numpy as np
from matplotlib.figure import Figure

from postprocess.measures.patches import Patch
from postprocess.medium.analysis import MediumTheory
from postprocess.pictures.painting import colour_scale, paint, panels
from postprocess.pictures.style import colour_bar, styled

MASKED = "#8b919c"
"""Darker than the usual colour outside a mask, since a mode's zero is white."""


@styled()
def modes_figure(theory: MediumTheory) -> Figure:
    """The state, if it varies, and then modes: four panels, each of the first species that takes part."""
    lattice, state, values = theory.rates, theory.state, theory.eigenmodes.values
    case, shown = lattice.case, []
    varies = [np.ptp(each) > 1e-8 * np.abs(each).max() for each in lattice.by_species(state)]
    if first := int(any(varies) or not len(values)):
        at = int(np.argmax(varies))
        shown.append((at, lattice.shown(state)[at], f"steady {case.names[at]}"))
    for number, value in enumerate(values[: 4 - len(shown)], 1):
        shares = np.nanmax(np.abs(mode := theory.mode(number - 1)).reshape(lattice.species, -1), axis=1)
        at = int(np.argmax(shares > 1e-3 * shares.max()))
        title = f"mode {number} in {case.names[at]}\ngrowth {value.real:.4g}"
        title += f", period {2 * np.pi / value.imag:.3g}" if value.imag else ""
        shown.append((at, (mode[at] / mode[at].flat[np.nanargmax(np.abs(mode[at]))]).real, title))
    patches = [Patch.of(case.grid, field, lattice.cells, on=case.species[at].on) for at, field, _ in shown]
    figure = panels(patches, bare=patches[0].space == 3)
    frames = list(figure.axes)
    scales = [colour_scale([shown[0][1]]), colour_scale([np.array([-1, 1])], "RdBu_r")]
    scales[1].set_cmap(scales[1].cmap.with_extremes(bad=MASKED))
    for place, (axes, patch, (_, _, title)) in enumerate(zip(frames, patches, shown, strict=True)):
        paint(axes, patch, scales[place >= first])
        axes.set_title(title, fontsize=9, parse_math=False)
    for group, scale in zip((frames[:first], frames[first:]), scales, strict=True):
        if group:
            colour_bar(figure, group, scale, "")
    return figure
