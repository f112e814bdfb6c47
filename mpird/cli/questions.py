"""--help, --version, --list and --print, which need no running MPI."""

import textwrap
from argparse import Namespace
from pathlib import Path

from mpird.cli.arguments import parser
from mpird.lattice.launcher import mpi_library
from mpird.version import __version__


def answer(arguments: Namespace) -> str:
    if arguments.question == "version":
        return _version()
    if arguments.question == "list":
        return _presets()
    if arguments.question == "print":
        return _case_file(arguments).rstrip()
    return parser().format_help().rstrip()


def _version() -> str:
    # First, since a parallel h5py would start MPI as it loads.
    library = mpi_library()

    import h5py

    from mpird.kernels.ir.machine import host
    from mpird.storage.format import FORMAT_VERSION
    from mpird.storage.writers import writer_for

    writer = writer_for(2 if library else 1).name
    return "\n".join(
        [
            f"mpird {__version__} (output format version {FORMAT_VERSION})",
            f"MPI: {library or 'none; one rank only'}",
            f"HDF5 writer: {writer} (h5py {h5py.__version__}, HDF5 {h5py.version.hdf5_version})",
            f"vector width: {host().vector_width} x float64 ({host().name})",
        ]
    )


def _presets() -> str:
    from mpird.case.presets import preset_descriptions

    presets = preset_descriptions()
    width = max(map(len, presets)) + 2
    return "\n".join(
        textwrap.fill(text, 118, initial_indent=name.ljust(width), subsequent_indent=" " * width)
        for name, text in presets.items()
    )


def _case_file(arguments: Namespace) -> str:
    from mpird.case import presets
    from mpird.case.sources import read_source
    from mpird.loading import case_text, load_case

    source = arguments.case or presets.DEFAULT_PRESET
    if not arguments.settings and not Path(source).is_file() and presets.find(presets.PRESETS, source):
        return presets.preset_text(source)
    sweep = read_source(found := read_source(source), arguments.settings).sweep
    return case_text({**load_case(found, arguments.settings).document, **({"sweep": sweep} if sweep else {})})
