"""Run folders for the tests: solved for real, or written from arrays."""

import copy
import functools
import shutil

import h5py
import numpy as np

import mpird
from mpird.loading import case_text
from mpird.storage.format import stamp

TURING = {
    "seed": 1,
    "grid": {"cells": [32, 24], "size": [24.0, 18.0]},
    "parameters": {"k": 0.1, "b": 0.8},
    "species": {
        "u": {
            "diffusion": 0.1,
            "reaction": "u^2 / ((1 + k * u^2) * v) - b * u",
            "initial": "steady(u) + 0.0001 * normal()",
        },
        "v": {"diffusion": 2.0, "reaction": "u^2 - v", "initial": "steady(v)"},
    },
    "time": {"end": 150.0, "dt": 0.025},
    "output": {"every": 15.0},
}


def changed(document, changes):
    """A copy with these dotted keys set. None deletes a key."""
    result = copy.deepcopy(document)
    for key, value in changes.items():
        *path, last = key.split(".")
        table = functools.reduce(lambda table, name: table.setdefault(name, {}), path, result)
        table[last] = value
        if value is None:
            del table[last]
    return result


def solve(folder, changes=(), document=TURING):
    mpird.run(changed(document, dict(changes)), folder)
    return folder


def relabel(source, folder, changes):
    """A copy of a run that claims to be of another case: what a faulty solver would leave."""
    shutil.copytree(source, folder)
    document = changed(mpird.load_case(folder / "case.toml").document, changes)
    (folder / "case.toml").write_text(case_text(document), "utf-8")
    return folder


def edit_frames(folder, edit, which=slice(None)):
    for path in sorted((folder / "frames").glob("*.h5"))[which]:
        with h5py.File(path, "r+") as file:
            # Without it, the values are not held to their checksums.
            file.attrs.pop("digest", None)
            edit(file)
    return folder


def write_run(folder, fields, **grid):
    """A run of one inert species, u, with a frame for each field, one unit of time apart."""
    shape = np.shape(fields[0])
    text = case_text(
        {
            "grid": {"cells": list(shape[::-1]), **grid},
            "species": {"u": {"diffusion": 0.0, "initial": 0.0}},
            "time": {"end": max(len(fields) - 1.0, 1.0), "dt": 1.0},
        }
    )
    (folder / "frames").mkdir(parents=True)
    (folder / "case.toml").write_text(text)
    for step, field in enumerate(fields):
        with h5py.File(folder / "frames" / f"{step:06d}.h5", "w") as file:
            file["u"] = np.asarray(field, float)
            file.attrs.update(stamp(text), time=float(step), step=step, steady=0)
            file.attrs.update(stride=1, lattice_shape=shape)
    return folder


def wave(along_x, along_y, shape=(64, 64), phase=0.0):
    """So many whole waves along each axis."""
    y, x = (np.indices(shape) + 0.5) / np.reshape(shape, (2, 1, 1))
    return np.cos(2 * np.pi * (along_x * x + along_y * y) + phase)


def hexagons(shape=(64, 64)):
    """56 peaks in a nearly hexagonal array: the determinant of two of its wave vectors."""
    return wave(8, 0, shape) + wave(4, 7, shape) + wave(-4, 7, shape)
