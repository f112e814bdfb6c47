"""A live run from start to finish: the server, and one run for each resume past the end."""

import socket
from dataclasses import replace
from functools import partial

from mpird.case.model import Case
from mpird.driver.progress import Reporter
from mpird.driver.runner import run_case
from mpird.driver.stopping import Watch
from mpird.lattice.communicator import Communicator
from mpird.live.server import ADDRESS, Server
from mpird.live.session import Session
from mpird.live.steering import LiveLoop
from mpird.storage.opening import Destination


def run_live(
    case: Case, comm: Communicator, destination: Destination, watch: Watch, reporter: Reporter, port: int
) -> str:
    """Collective. Returns why it stopped before its end, or "". Port 0 is any free one."""
    # First, so that a port in use is refused before anything is written.
    with comm.together():
        session = Session(server := None if comm.rank else Server(case, port), case)
    destination, loop = replace(destination, steered=True), partial(LiveLoop, session)
    farewell = "The job has failed. Its output says why."
    try:
        if server:
            tunnel = f"ssh -N -L {server.port}:{ADDRESS}:{server.port} {socket.gethostname()}"
            reporter.say(
                f"Watch and steer at {server.url}\n  from another machine, first: {tunnel}\n"
                f"  under jupyter-server-proxy: Jupyter's address, then proxy/{server.port}/ and the ?token"
            )
        while True:
            stop = run_case(case, comm, destination, watch, reporter, make_loop=loop).stop
            if stop or session.quit or session.resume_with is None:
                farewell = "The job has ended. The run is in its folder."
                return stop
            case, session.resume_with = session.resume_with, None
            destination = Destination(destination.folder, resume=True, steered=True)
    finally:
        if server:
            server.close(farewell)
