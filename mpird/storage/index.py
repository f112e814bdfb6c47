"""run.h5 and run.xdmf: all the frames as one time series. Neither holds a copy of their values."""

import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import h5py
import numpy as np

from mpird.case.model import Case, Grid
from mpird.storage.checksums import digest_of
from mpird.storage.durable import make_folder, write_whole, writing
from mpird.storage.fields import Frame, Layout, centres, strided_shape
from mpird.storage.format import FRAMES, INDEX, MARK_NOTE, MARKS, PACKS, XDMF, stamp
from mpird.storage.header import create_in


def mark_of(case_text: str, frames: Sequence[Frame]) -> str:
    return f"{digest_of(case_text, [(frame.number, frame.time, frame.digest) for frame in frames]):016x}"


def write_index(folder: Path, case: Case, case_text: str, frames: Sequence[Frame], mark: str) -> None:
    """HDF5 looks for a source beside run.h5, then in the working directory, where another run may have a
    file of that name. So each path goes by way of a folder, the `mark`, that only this run has.
    """
    way = f"{FRAMES}/{MARKS}/{mark}"
    with writing(folder / way):
        for each in (FRAMES, f"{FRAMES}/{MARKS}", way):
            make_folder(folder / each)
    # Many ways of copying leave out an empty folder.
    write_whole(folder / way / MARK_NOTE, b"run.h5 finds its frames by way of this folder. Keep it.\n")
    write_whole(folder / INDEX, _virtual_file(case, case_text, frames, f"{way}/../.."))
    write_whole(folder / XDMF, _xdmf(case.grid, frames))


def _virtual_file(case: Case, case_text: str, frames: Sequence[Frame], way: str) -> bytes:
    grid, stride = case.grid, math.lcm(*{frame.layout.stride for frame in frames})
    stretches = _stretches(frames)
    coordinates = {case.coordinate_name("time"): np.array([frame.time for frame in frames], float)}
    for axis in reversed(range(grid.dimensions)):
        coordinates[case.coordinate_name("xy"[axis])] = centres(
            grid, axis, range(0, grid.cells[axis], stride)
        )
    image = io.BytesIO()
    with create_in(image) as file:
        file.attrs.update(stamp(case_text))
        for name, values in coordinates.items():
            file.create_dataset(name, data=values).make_scale(name)
        for species in case.names:
            dataset = _virtual_dataset(file, species, stretches, stride, way)
            for dimension, name in zip(dataset.dims, coordinates, strict=True):
                dimension.attach_scale(file[name])
    return image.getvalue()


def _stretches(frames: Sequence[Frame]) -> list[list[Frame]]:
    """The frames in groups that each fill neighbouring slots of one pack. Any other frame stands alone."""
    stretches: list[list[Frame]] = []
    following = None
    for frame in frames:
        if frame.slot is None or frame.slot != following:
            stretches.append([])
        stretches[-1].append(frame)
        following = frame.slot and (frame.slot.pack, frame.slot.place + 1)
    return stretches


def _virtual_dataset(
    file: h5py.File, species: str, stretches: Sequence[Sequence[Frame]], stride: int, way: str
) -> h5py.Dataset:
    # The low-level calls cost least, and this is done again and again as frames are added.
    shape = strided_shape(stretches[0][0].lattice_shape, stride)
    dtype = np.result_type(*{stretch[0].precision for stretch in stretches})
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    series = h5py.h5s.create_simple((sum(map(len, stretches)), *shape))
    place, corner = 0, (0,) * len(shape)
    for stretch in stretches:
        first, count = stretch[0], len(stretch)
        series.select_hyperslab((place, *corner), (count, *shape))
        place += count
        skips = (stride // first.layout.stride,) * len(shape)
        if first.slot:
            source = f"{way}/{PACKS}/{first.slot.pack.name}"
            stored = h5py.h5s.create_simple((first.slot.place + count, *first.layout.shape))
            stored.select_hyperslab((first.slot.place, *corner), (count, *shape), (1, *skips))
        else:
            source, stored = f"{way}/{first.name}", h5py.h5s.create_simple(first.layout.shape)
            stored.select_hyperslab(corner, shape, skips)
        creation.set_virtual(series, source.encode(), species.encode(), stored)
    return file.create_dataset(species, series.shape, dtype, dcpl=creation, fillvalue=np.nan)


def _xdmf(grid: Grid, frames: Sequence[Frame]) -> Iterator[bytes]:
    """Frames of one layout differ only in name and time, so each layout's XML is built once."""
    templates = {}
    for layout in {frame.layout for frame in frames}:
        mesh = _xdmf_template(grid, layout)
        indent(mesh, level=3)
        templates[layout] = f"      {tostring(mesh, 'unicode')}\n"
    yield b"<?xml version='1.0' encoding='utf-8'?>\n<Xdmf Version=\"2.0\">\n  <Domain>\n"
    yield b'    <Grid Name="run" GridType="Collection" CollectionType="Temporal">\n'
    for frame in frames:
        yield templates[frame.layout].format(name=frame.name[:-3], time=float(frame.time)).encode()
    yield b"    </Grid>\n  </Domain>\n</Xdmf>\n"


def _xdmf_template(grid: Grid, layout: Layout) -> Element:
    """A slab one cell thick, since readers disagree on where a 2D mesh lies. XDMF lists z, y, x."""
    stride = layout.stride
    rows, columns = strided_shape(grid.cells[::-1], stride)
    dx, dy = grid.spacing
    width, height = stride * dx, stride * dy if grid.dimensions == 2 else dy
    # Each drawn cell is centred on the cell that it samples.
    origin, spacing = (-width / 2, (dy - height) / 2, (dx - width) / 2), (width, height, width)
    mesh = Element("Grid", Name="{name}", GridType="Uniform")
    SubElement(mesh, "Time", Value="{time!r}")
    SubElement(mesh, "Topology", TopologyType="3DCoRectMesh", Dimensions=f"2 {rows + 1} {columns + 1}")
    geometry = SubElement(mesh, "Geometry", GeometryType="ORIGIN_DXDYDZ")
    for numbers in (origin, spacing):
        _data_item(geometry, "XML", "3", "float64", " ".join(map(repr, numbers)))
    for species in layout.species:
        attribute = SubElement(mesh, "Attribute", Name=species, AttributeType="Scalar", Center="Cell")
        # VTK takes non-ASCII letters at the end for white space, and then crashes. HDF5 ignores the slash.
        place = f"{FRAMES}/{{name}}.h5:/{species}{'' if species.isascii() else '/'}"
        _data_item(attribute, "HDF", f"1 {rows} {columns}", layout.precision, place)
    return mesh


def _data_item(parent: Element, form: str, shape: str, precision: str, text: str) -> None:
    size = str(np.dtype(precision).itemsize)
    item = SubElement(parent, "DataItem", Format=form, Dimensions=shape, NumberType="Float", Precision=size)
    item.text = text
