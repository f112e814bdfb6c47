"""Opening a run, as every command does."""

import sys
from argparse import Namespace

from mpird.errors import InputError
from mpird.storage.folder import is_stored
from mpird.storage.reading import Run, open_run
from postprocess.check.wording import cautions
from postprocess.measures.survey import Survey, survey


def open_noting(options: Namespace) -> Run:
    run = open_run(options.folder)
    if (out := getattr(options, "out", None)) and is_stored(out):
        raise InputError(f"--out: {out} is part of a run; give another name")
    for note in cautions(run):
        print(f"note: {note}", file=sys.stderr)
    return run


def survey_of(options: Namespace) -> Survey:
    return survey(open_noting(options), options.species, options.level)
