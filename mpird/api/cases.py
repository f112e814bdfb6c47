"""Cases as Python gives them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from mpird import loading
from mpird.case.model import Case
from mpird.case.presets import preset_descriptions
from mpird.case.sources import read_source
from mpird.errors import InputError, naming_keywords
from mpird.lattice.communicator import Communicator

CaseLike: TypeAlias = Case | str | Path | Mapping[str, Any]

load_case, presets = naming_keywords()(loading.load_case), preset_descriptions


def shared_case(case: CaseLike, comm: Communicator) -> Case:
    """The case that every rank is to run. Collective."""
    with comm.together():
        if (source := read_source(case)).sweep is not None:
            raise InputError(
                f"{source.origin} has a sweep, which only the command line runs; "
                "load_case gives the case without it"
            )
        loaded = case if isinstance(case, Case) else load_case(source)
    if comm.size > 1:
        # Each rank reads its neighbours' cells too, so arrays that differ would give a wrong answer.
        own = {key: data.array.digest for key, data in loaded.files.items() if data.array is not None}
        first = comm.broadcast(own)
        with comm.together():
            for key in own | first:
                if own.get(key) != first.get(key):
                    raise InputError(
                        f"{key}: rank {comm.rank} has another array than rank 0; give every rank the whole "
                        "lattice's, with one seed for any random numbers, or broadcast it"
                    )
    return loaded
