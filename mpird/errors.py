"""The failures that users are told about in words, with no traceback; and streams that have failed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO


class MpirdError(Exception):
    """A failure with a message for the user. In a parallel run every rank raises it."""

    exit_status = 1


class InputError(MpirdError):
    """Bad input, found before anything is written."""

    exit_status = 2


class RunError(MpirdError):
    """A failure while running: a blow-up, a solver that does not converge, or I/O."""


class Stopped(MpirdError):
    """The run stopped before its end, on a signal or at its wall time, and can be resumed."""

    exit_status = 75


class Stranded(Exception):
    """This rank has failed, and the others cannot be told. Only ending the job helps."""


# Messages are written for the command line. Whole phrases are replaced, so that a user's own text is not.
_PYTHON_WORDS = {
    "another --out": "another `out`",
    "add --resume": "pass resume=True",
    "use --overwrite": "pass overwrite=True",
    "repeat its own command with --resume": "resume it on the command line",
    "checkpoint after --resume": "checkpoint as `resume`",
    "--list shows the presets": "mpird.presets() shows the presets",
}


@contextmanager
def naming_keywords() -> Iterator[None]:
    """Have the body's errors name Python's keyword arguments in place of the command line's flags."""
    try:
        yield
    except MpirdError as error:
        message = str(error)
        for flags, keywords in _PYTHON_WORDS.items():
            message = message.replace(flags, keywords)
        if message != str(error):
            error.args = (message,)
        raise


def silence(stream: TextIO) -> None:
    """Send a failed stream nowhere, or Python would try again as it exits, and change the exit status."""
    with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
