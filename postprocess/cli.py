"""The command line."""

import argparse
import atexit
import gc
import io
import math
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Any, TextIO

from mpird.errors import MpirdError, silence
from postprocess.pictures import MOVING, OF_A_FRAME, OF_ALL_FRAMES

COMMANDS = {
    "report": "pictures, the check and DIR/report.html, for a run or a sweep (the default)",
    "check": "compare a run with linear stability theory; exit 1 if it disagrees or the run failed",
    "stability": "what linear theory says about a case",
    "steady": "the steady state near a run's last frame or a case's start, with its eigenvalues and modes",
    "branches": "follow steady states as a parameter varies, and draw the bifurcation diagram",
    "measure": "CSV of every frame's measures, with speed, period and tips; of a sweep, means over seeds",
    "render": "pictures of a run",
    "movie": "an MP4 or GIF of a run",
}


class Outlet:
    """A stream that drops its text once the pipe is closed, so that the command still writes its files."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            silence(self._stream)
            # A full disk, unlike a reader that has seen enough, loses output that was wanted.
            if not isinstance(error, BrokenPipeError):
                raise
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def parser() -> argparse.ArgumentParser:
    whole = argparse.ArgumentParser(
        "mpird-post", description="Draw, measure and check what mpird wrote. `mpird-post DIR` makes a report."
    )
    group = whole.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {name: group.add_parser(name, help=text, description=text) for name, text in COMMANDS.items()}

    def option(names: str, flag: str, text: str, metavar: Any = None, **settings: Any) -> None:
        for name in names.split():
            commands[name].add_argument(
                flag, help=text, **settings, **{"metavar": metavar} if metavar else {}
            )

    runs, cases, drawing = "report check measure", "stability steady branches", "render movie"
    option(f"{runs} {drawing}", "folder", "a run's folder", "DIR", type=Path)
    option(cases, "case", "a case file, a preset's name or a run's folder", "CASE|DIR")
    option(f"check measure {cases}", "--json", "print JSON", action="store_true")
    option(cases, "--set", "change the case", "KEY=VALUE", action="append", default=[])
    option("stability", "--map", "draw the regimes over two parameters", "NAME[=LOW:HIGH]", nargs=2)
    option("stability", "--patterns", "on the map, shade the patterns near onset", action="store_true")
    option("stability", "--region", "analyse these cells of a large medium", "X0:X1,Y0:Y1")
    option(f"{runs} movie", "--species", "default: the first that rises above its steady value", "NAME")
    option(runs, "--level", "above which a cell is in a zone", type=number)
    option("render", "--species", "default: all", "NAME", nargs="+")
    for name, styles in (("render", (*OF_A_FRAME, "bare", *OF_ALL_FRAMES)), ("movie", MOVING)):
        option(name, "--style", "default: field", choices=styles, default="field")
    moment = commands["render"].add_mutually_exclusive_group()
    moment.add_argument("--frame", type=int, default=-1, help="its number, or -1 for the last (the default)")
    moment.add_argument("--time", type=number, help="the frame nearest to this time")
    option(drawing, "--level", "of an isosurface (default: midway between the phases)", type=number)
    option(drawing, "--region", "X0 X1 [Y0 Y1 [Z0 Z1]]", "EDGE", nargs="+", type=number)
    option(drawing, "--range", "of the colour scale", ("LOW", "HIGH"), nargs=2, type=number)
    option(drawing, "--colormap", "any of Matplotlib's (default: magma)", default="magma")
    option("movie", "--fps", "frames a second (default: 12)", type=number, default=12)
    option("report", "--out", "default: DIR", "FOLDER", type=Path)
    option("measure", "--out", "default: DIR/measures.csv, or a sweep's means.csv", "FILE", type=Path)
    option("render", "--out", ".png, .pdf, .svg or .jpg (default: in DIR/pictures)", "FILE", type=Path)
    option("movie", "--out", ".mp4 or .gif (default: an MP4 in DIR/pictures)", "FILE", type=Path)
    option("stability", "--out", "draw the dispersion curve, a medium's modes or the map", "FILE", type=Path)
    option("branches", "--vary", "a parameter and its range", "NAME=FIRST:LAST", required=True)
    option("branches", "--depth", "how often to switch branches (default: 2)", type=int, default=2)
    option("branches", "--most", "the most branches (default: 8)", type=int, default=8)
    option("branches", "--points", "the most on each branch (default: 400)", type=int, default=400)
    option("branches", "--plot", "a species with _max, _min, _mean or _rms", "u_max")
    for name in ("steady", "branches"):
        option(name, "--out", f"default: {name}; with --json, no files", "FOLDER", type=Path)
    return whole


def main(arguments: Sequence[str] | None = None) -> int:
    # Before NumPy loads. Its threads would only spin, on a login node that others share.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if arguments is None:
        # Libraries and trees are many objects but little garbage. Look for it seldom, and not at the exit.
        gc.set_threshold(20_000)
        atexit.register(gc.freeze)
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if words[0] not in (*COMMANDS, "-h", "--help"):
        words.insert(0, "report")
    with redirect_stdout(Outlet(sys.stdout)), redirect_stderr(Outlet(sys.stderr)):
        try:
            options = parser().parse_args(words)
            return int(import_module("postprocess.commands").perform(options))
        except (MpirdError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return getattr(error, "exit_status", 1)
        except KeyboardInterrupt:
            return 130
