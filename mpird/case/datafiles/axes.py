"""Which axes of a stored array are x, y and z, and which stored cell each lattice cell takes."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from mpird.arrays import Array
from mpird.case.datafiles.stored import Stored, StoredAxis
from mpird.case.model import Grid
from mpird.errors import InputError

_ROLES = {
    "x": r"[ni]?x(c|s|dim|pos|coord|axis)?|lon|long|longitude|rlon|easting|col|cols|column|columns|west_east",
    "y": r"[nij]?y(c|s|dim|pos|coord|axis)?|lat|latitude|rlat|northing|row|rows|south_north",
    "frame": r"t|time|times|step|frame",
}
# On a lattice of fewer axes, these are as often the names of values.
_THIRD = r"[nk]?z(c|s|dim|pos|coord|axis)?|depth|height|alt|altitude|lev|level|plane|slice|page|bottom_top"
# In cells. Coordinates are often rounded; this far from its even place, a cell is still the nearest.
_UNEVEN = 0.25


def role(name: str, dimensions: int = 2) -> str:
    """What an axis or column of this name is: "x", "y", "z", "frame", or "" if the name does not tell."""
    bare = re.split(r"[(\[/\\]", name.lower(), maxsplit=1)[0].strip()
    words = {bare, *re.split(r"[\s_.:-]", bare)}
    roles = _ROLES | ({"z": _THIRD} if dimensions == 3 else {"frame": f"{_ROLES['frame']}|page"})
    found = [each for each, names in roles.items() if any(re.fullmatch(names, word) for word in words)]
    return found[0] if len(found) == 1 else ""


def in_order(roles: Mapping[int, str]) -> list[int]:
    """These axes as [z, y, x], [y, x] or [x]. Those whose roles do not tell fill the gaps, in their order."""
    wanted, found = [*"zyx"][-len(roles) :], [*roles.values()]
    placed = {each: axis for axis, each in roles.items() if each in wanted and found.count(each) == 1}
    rest = [axis for axis in roles if axis not in placed.values()]
    return [placed[each] if each in placed else rest.pop(0) for each in wanted if roles] + rest


def shape_of(grid: Grid) -> str:
    """For messages."""
    return f"{grid.shape}" + {1: "", 2: ", as (ny, nx)", 3: ", as (nz, ny, nx)"}[grid.dimensions]


def is_monotonic(values: Array) -> bool:
    return bool(
        np.isfinite(values).all() and ((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())
    )


def is_even(values: Array, tolerance: float = _UNEVEN) -> bool:
    """Whether the values rise or fall in equal steps, to within `tolerance` of a step."""
    if len(values) < 3 or not is_monotonic(values):
        return is_monotonic(values)
    with np.errstate(all="ignore"):
        even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
        return bool(np.abs(values - even).max() <= tolerance * abs(step))


def unwrapped(name: str, coordinates: Array) -> Array:
    """Longitudes that cross the seam, as 350, 355, 0, 5 do, are made continuous. Others are kept."""
    places = np.sort(coordinates)
    gaps = np.diff(places)
    if not is_monotonic(places) or len(gaps) < 2 or not 0 < places[0] + 360 - places[-1] < gaps.max() / 1.5:
        return coordinates
    joined = coordinates + 360 * (coordinates <= places[gaps.argmax()])
    return joined if "lon" in name.lower() or is_even(np.sort(joined), 0.02) else coordinates


def frame_index(frame: int, count: int) -> int:
    if not -count <= frame < count:
        raise InputError(f"it has no frame {frame}: it has {count}, numbered from 0")
    return frame % count


def spatial_axes(stored: Stored, dimensions: int, frame: int | None) -> tuple[list[int], dict[int, int]]:
    """The axes that are left as [z, y, x], and the one index to take along each of the others.

    More or fewer axes than `dimensions` are left if the array does not suit the lattice.
    """
    roles = [role(stored.axis(index).name, dimensions) for index in range(len(stored.shape))]
    rank = {"frame": 0, "": 1, "z": 2, "y": 3, "x": 4}
    # The axes least likely to be the lattice's come first.
    left = sorted(range(len(roles)), key=lambda axis: rank[roles[axis]])
    fixed = {}
    frame = stored.default_frame if frame is None else frame
    if frame is not None and not stored.has_frame_chosen:
        if len(left) <= dimensions and "frame" not in roles:
            raise InputError("it holds one field, so there is no frame to choose")
        series = [axis for axis in left[: max(1, len(left) - dimensions)] if roles[axis] == "frame"]
        longer = [axis for axis in left if stored.shape[axis] > 1]
        axis = (series or (longer if len(longer) > dimensions else left))[0]
        fixed[axis] = frame_index(frame, stored.shape[axis])
        left.remove(axis)
    for axis in list(left):
        if len(left) > dimensions and stored.shape[axis] == 1:
            fixed[axis] = 0
            left.remove(axis)
    return in_order({axis: roles[axis] for axis in sorted(left)}), fixed


def cell_finder(
    axis: StoredAxis, length: int, cells: int, resample: bool = False, advice: str = ""
) -> Callable[[Array], Array]:
    """A function from lattice indices to those of the stored cells that hold their centres.

    `advice` ends the refusal of uneven coordinates.
    """

    def evenly(indices: Array) -> Array:
        return np.asarray((2 * indices + 1) * length // (2 * cells))

    given = axis.coordinates
    if given is None or given.dtype.kind not in "iuf" or given.shape != (length,) or length == 1:
        return evenly
    coordinates = unwrapped(axis.name, given.read((slice(0, length),)).astype(float))
    order = np.argsort(coordinates)
    places = coordinates[order]
    subject = f"its {axis.name} coordinates" if axis.name else "its coordinates"
    if not is_monotonic(places):
        raise InputError(f"{subject} repeat or are not finite, so the order of its cells is unknown")
    if is_even(places):
        return lambda indices: order[evenly(indices)]
    if not is_monotonic(coordinates):
        raise InputError(f"{subject} are neither in order nor evenly spaced, so its cells have no places")
    if not resample:
        raise InputError(f"{subject} are not evenly spaced, as the lattice's are{advice}")
    # Cells meet half way between their coordinates, and the two at the ends are symmetric about theirs.
    faces = (places[1:] + places[:-1]) / 2
    low, high = 2 * places[0] - faces[0], 2 * places[-1] - faces[-1]
    return lambda indices: order[
        np.searchsorted(faces, low + (indices + 0.5) / cells * (high - low), "right")
    ]
