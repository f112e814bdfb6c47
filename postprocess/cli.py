"""The command line."""

import argparse
import math
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Any, TextIO

from mpird.errors import MpirdError, silence

STYLES = ("field", "bare", "montage", "overlay", "surface", "space-time")
COMMANDS = {
    "report": "pictures, the check and DIR/report.html, for a run or a sweep (the default)",
    "check": "compare a run with linear stability theory; exit 1 if it disagrees or the run failed",
    "stability": "what linear theory says about a case",
    "steady": "the steady state near a run's last frame or a case's start, with its eigenvalues and modes",
    "branches": "follow steady states as a parameter varies, and draw the bifurcation diagram",
    "measure": "the measures of every frame, as CSV",
    "render": "pictures of a run",
    "movie": "an MP4 or GIF of a run",
}


class Outlet:
    """A stream that drops its text once the pipe is closed, so that the command still writes its files."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        if self._stream is not None:
            try:
                self._stream.write(text)
                self._stream.flush()
            except OSError as error:
                silence(self._stream)
                # A full disk, unlike a reader that has seen enough, loses output that was wanted.
                if not isinstance(error, BrokenPipeError):
                    raise
        return len(text)

    def flush(self) -> None:
        """Each write has been flushed."""

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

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

    def option(names: str, *flags: str, **settings: object) -> None:
        for name in names.split():
            commands[name].add_argument(*flags, **settings)  # type: ignore[arg-type]

    option("report check measure render movie", "folder", metavar="DIR", type=Path)
    option(
        "stability steady branches",
        "case",
        metavar="CASE|DIR",
        help="a case file, a preset's name or a run's folder",
    )
    option("check stability steady branches", "--json", action="store_true", help="print JSON")
    option(
        "stability steady branches",
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change the case",
    )
    option(
        "stability", "--map", nargs=2, metavar="NAME[=LOW:HIGH]", help="draw the regimes over two parameters"
    )
    option("stability", "--patterns", action="store_true", help="on the map, shade the patterns near onset")
    option("stability", "--region", metavar="X0:X1,Y0:Y1", help="analyse these cells of a large medium")
    option(
        "report check measure movie",
        "--species",
        metavar="NAME",
        help="default: the first that rises above its steady value",
    )
    option("report check measure", "--level", type=number, help="above which a cell is in a zone")
    option("render", "--species", nargs="+", metavar="NAME", help="default: all")
    option("render", "--style", choices=STYLES, default="field")
    moment = commands["render"].add_mutually_exclusive_group()
    moment.add_argument("--frame", type=int, default=-1, help="its number, or -1 for the last (the default)")
    moment.add_argument("--time", type=number, help="the frame nearest to this time")
    option(
        "render movie", "--region", nargs="+", type=number, metavar="EDGE", help="X0 X1 Y0 Y1, or X0 X1 in 1D"
    )
    option(
        "render movie", "--range", nargs=2, type=number, metavar=("LOW", "HIGH"), help="of the colour scale"
    )
    option("render movie", "--colormap", default="magma", help="any of Matplotlib's (default: magma)")
    option("movie", "--fps", type=number, default=12, help="frames a second (default: 12)")
    option("report", "--out", type=Path, metavar="FOLDER", help="default: DIR")
    option("measure", "--out", type=Path, metavar="FILE", help="default: DIR/measures.csv")
    option(
        "render",
        "--out",
        type=Path,
        metavar="FILE",
        help=".png, .pdf, .svg or .jpg (default: in DIR/pictures)",
    )
    option("movie", "--out", type=Path, metavar="FILE", help=".mp4 or .gif (default: an MP4 in DIR/pictures)")
    option(
        "stability",
        "--out",
        type=Path,
        metavar="FILE",
        help="draw the dispersion curve, a medium's modes or the map here",
    )
    option("branches", "--vary", required=True, metavar="NAME=FIRST:LAST", help="a parameter and its range")
    option("branches", "--depth", type=int, default=2, help="how often to switch branches (default: 2)")
    option("branches", "--most", type=int, default=8, help="the most branches (default: 8)")
    option("branches", "--points", type=int, default=400, help="the most on each branch (default: 400)")
    option("branches", "--plot", metavar="u_max", help="a species with _max, _min, _mean or _rms")
    for name in ("steady", "branches"):
        option(name, "--out", type=Path, default=Path(name), metavar="FOLDER", help=f"default: {name}")
    return whole


def main(arguments: Sequence[str] | None = None) -> int:
    # Before NumPy loads. Its threads would only spin, on a login node that others share.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if words[0] not in (*COMMANDS, "-h", "--help"):
        words.insert(0, "report")
    with redirect_stdout(Outlet(sys.stdout)), redirect_stderr(Outlet(sys.stderr)):
        try:
            options = parser().parse_args(words)
            return int(getattr(import_module("postprocess.commands"), options.command)(options) or 0)
        except (MpirdError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return getattr(error, "exit_status", 1)
        except KeyboardInterrupt:
            return 130
