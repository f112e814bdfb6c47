"""What a picture shows: a region of some species, in some colours."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.cm import ScalarMappable

from mpird.arrays import Array
from mpird.errors import InputError
from mpird.storage.reading import Frame, Run
from postprocess import views
from postprocess.measures.patches import Patch
from postprocess.pictures.outline import cut_to_outline
from postprocess.pictures.painting import colour_scale
from postprocess.pictures.style import COLOUR_MAP


@dataclass(frozen=True)
class Scene:
    run: Run
    species: tuple[str, ...]
    region: views.Region
    limits: Sequence[float] | None = None
    """The ends of the colour scale. By default, the range of what is shown."""
    colours: str = COLOUR_MAP
    level: float | None = None
    """Of an isosurface. By default, midway between the two phases."""

    def __post_init__(self) -> None:
        if self.limits is not None and not self.limits[0] < self.limits[1]:
            raise InputError("the colour range needs LOW below HIGH")

    def patch(self, frame: Frame, most: int | None = None, which: int = 0) -> Patch:
        run, name, region = self.run, self.species[which], self.region
        values, sides = views.overview(frame[name], region, most).values, [*map(len, region[::-1])]
        free = sum(each > 1 for each in sides)
        # An odd number, so that one part lies at the cell's centre.
        parts = ((most or (views.OVERVIEW_SIDE if free == 2 else views.VOLUME_SIDE)) // max(sides) - 1) | 1
        if not (run.case.grid.is_cut and parts > 0 and run.stride == 1 and free > 1):
            return views.patch(run, name, region, values, frame.time)
        counts = [parts if each > 1 else 1 for each in sides]
        values = cut_to_outline(run.case, values, views.on_lattice(run, region), counts)
        # Interpolated, or a landscape and its contours would have a step at each cell.
        return views.patch(run, name, region, values, frame.time).blurred([parts] * free)

    def outline(self) -> Patch:
        """The shape of what is shown, with nothing read."""
        values = np.zeros([min(len(span), 2) for span in self.region])
        return views.patch(self.run, self.species[0], self.region, values, self.run.frames[-1].time)

    def slices(self) -> list["Scene"]:
        """A flat volume's middle planes across z, y and x. Anything else is shown whole."""
        if (outline := self.outline()).values.ndim < 3 or outline.curved:
            return [self]
        return [replace(self, region=self.region.middle(at)) for at in range(3)]

    def scale(self, arrays: Iterable[Array]) -> ScalarMappable:
        return colour_scale([np.array(self.limits)] if self.limits else arrays, self.colours)

    def title(self, patch: Patch) -> str:
        share = np.prod([len(self.region[-1 - axis]) for axis in patch.free]) / patch.values.size
        means = f" (means of {share:.0f} cells)" if share > 1 < patch.values.size else ""
        return f"t = {patch.time:.5g}{patch.cut}{means}"
