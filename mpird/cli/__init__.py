"""The `mpird` command: every way in which it can end, and the exit status of each."""

import atexit
import gc
import io
import os
import sys
import time
from collections.abc import Sequence

from mpird.cli.arguments import parse
from mpird.driver.progress import Reporter
from mpird.driver.stopping import Watch
from mpird.errors import MpirdError
from mpird.lattice.launcher import Ending, launch, start_world


def main(words: Sequence[str] | None = None) -> int:
    # Before the slow imports, so that the clock is running and an early signal does not kill the job.
    watch = Watch()
    watch.catch_signals()
    # Before NumPy loads, or every rank would start a thread for every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if words is None:
        # Modules live to the end, and the end needs no tidying. Searching them for cycles takes 50 ms.
        gc.disable()
        atexit.register(gc.freeze)
        words = sys.argv[1:]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = parse(words)
        if arguments.question:
            from mpird.cli.questions import answer

            Reporter(launch().rank == 0).say(answer(arguments))
            return 0
        comm = start_world()
    except MpirdError as error:
        Reporter(launch().rank == 0).error(str(error))
        # Without MPI, give rank 0 time to speak: a launcher may kill it as soon as another rank fails.
        time.sleep(2.0 if launch().rank else 0)
        return error.exit_status
    # Some MPIs put in handlers of their own as they start.
    watch.catch_signals()
    ending, reporter = Ending(comm), Reporter(comm.rank == 0)
    try:
        from mpird.cli.commands import execute

        if not gc.isenabled():
            gc.freeze()
            gc.enable()
        with watch.setting_up():
            return execute(arguments, comm, watch, reporter)
    except MpirdError as error:
        if not ending.all_arrive():
            ending.abort(error, error.exit_status)
        reporter.error(str(error))
        return error.exit_status
    except BaseException as error:
        ending.abort(error)
