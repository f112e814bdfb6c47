"""Project the speed of Gray-Scott in Euler steps on many ranks, from one core and a network's figures.

    seconds for a pass = kernel + packing + latency x messages + halo bytes x ranks on a node / bandwidth

The first two are timed here, on the very block and tiles that a rank of that job would have. Every halo is
taken to leave its node, and nothing to overlap. Ranks that share a node's memory and caches, or wait for a
slower one, are not modelled.

With --check, it sets the model beside real jobs on two hosts made of namespaces, whose link is throttled.
That needs root, iproute2 and the test extra.
"""

import argparse
import importlib
import json
import math
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness.problems import Problem
from harness.tables import Lines, figure, markdown

from mpird.driver.planning import plan_run
from mpird.kernels.blocking.tiling import Tiling
from mpird.kernels.engine import Engine, PaddedState
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case

ROOT = Path(__file__).resolve().parents[2]
PAYLOAD = 1448 / 1514
"""TCP's share of an Ethernet frame."""


class Network(NamedTuple):
    gigabits: float
    """Each second, out of one node."""
    latency: float
    ranks_on_a_node: int


def halo_bytes(tiling: Tiling) -> int:
    """That one rank sends in each pass, on a periodic lattice."""
    return tiling.exchanged * tiling.itemsize


def least_seconds(action: Callable[[], object]) -> float:
    seconds = []
    for _ in range(5):
        start = time.process_time()
        action()
        seconds.append(time.process_time() - start)
    return min(seconds)


class Pass:
    """What one rank of a job does between two exchanges."""

    def __init__(self, problem: Problem, ranks: int) -> None:
        case = load_case(problem.case())
        tiling = plan_run(case, Communicator(), ranks).tiling
        assert tiling is not None
        self.tiling, self.updates = tiling, problem.size * tiling.depth
        engine, state = Engine(case, Communicator(), tiling), PaddedState(tiling)
        state.padded[...] = 0.3
        self.kernel = least_seconds(lambda: engine.run([state], [state], 0.0, 1.0, steps=tiling.depth))
        cut = [axis for axis in tiling.axes if tiling.block.ranks[axis] > 1]
        layers = [state.values.swapaxes(0, -1 - axis)[: tiling.halo[axis]] for axis in cut]
        buffers = [np.copy(each) for each in layers]

        def pack_and_unpack() -> None:
            for layer, buffer in zip(layers, buffers, strict=True):
                buffer[...] = layer
                layer[...] = buffer

        share = halo_bytes(tiling) / max(1, sum(each.nbytes for each in layers))
        self.packing = share * least_seconds(pack_and_unpack)

    def link(self, network: Network) -> float:
        messages = math.prod(min(ranks, 3) for ranks in self.tiling.block.ranks) - 1
        bits = 8 * halo_bytes(self.tiling) * network.ranks_on_a_node
        return messages * network.latency + bits / (network.gigabits * 1e9)

    def seconds(self, network: Network) -> float:
        return self.kernel + self.packing + self.link(network)


def projection(problem: Problem, ranks: int, network: Network) -> Lines:
    each = Pass(problem, ranks)
    tiling, seconds = each.tiling, each.seconds(network)
    yield "a projection, not a measurement", ""
    yield "block", " × ".join(str(len(span)) for span in tiling.block.spans)
    yield "steps in a pass", tiling.depth
    yield "halo of a pass, MB", figure(halo_bytes(tiling) / 1e6)
    for name, part in (("kernel", each.kernel), ("packing", each.packing), ("link", each.link(network))):
        yield f"{name}, ms", figure(1e3 * part)
    yield "ms for a step", figure(1e3 * seconds / tiling.depth)
    yield "million cell updates a second, for each rank", figure(each.updates / seconds / ranks / 1e6)


def check(problem: Problem, links: list[float]) -> Lines:
    sys.path.insert(0, str(ROOT))
    hosts, each = importlib.import_module("tests.run.hosts"), Pass(problem, 2)
    yield "link, Gbit/s", "model, ms for a pass", "of which the link", "measured"
    sizes = "--dimensions", len(problem.cells), "--strong", problem.cells[0], "--weak", 8
    job = ROOT / "run/benchmarks/scaling.py", *sizes, "--fewest", 2, "--seconds", 0.05, "--out", "."
    with tempfile.TemporaryDirectory() as name, hosts.two_hosts(folder := Path(name)) as both:
        for gigabits in links:
            for host in both:
                host(*f"tc qdisc replace dev cable root tbf rate {gigabits}gbit burst 32k limit 200k".split())
            both[0](*hosts.python(folder, {"near": 1, "far": 1}), *job)
            # The fastest turn, since an early look at the state may cut a pass in two.
            strong, _ = json.loads((folder / "scaling.json").read_text()).values()
            network, measured = (
                Network(PAYLOAD * gigabits, 0.0, 1),
                each.updates / (1e6 * max(strong[0]["rates"])),
            )
            yield (
                gigabits,
                *(figure(1e3 * at) for at in (each.seconds(network), each.link(network), measured)),
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--check", type=float, nargs="+", metavar="GIGABITS", help="on two hosts and 192³ cells"
    )
    parser.add_argument("--cells", type=int, nargs="+", default=[4096] * 3, help="(4096 4096 4096)")
    parser.add_argument("--ranks", type=int, default=4096, help="(4096)")
    parser.add_argument("--ranks-on-a-node", type=int, default=64, help="(64)")
    parser.add_argument("--gigabits", type=float, default=100, help="each second, out of a node (100)")
    parser.add_argument("--latency", type=float, default=5e-6, help="of a message, in seconds (5e-6)")
    options = parser.parse_args()
    if len(options.cells) not in (2, 3):
        parser.error("--cells takes two or three numbers")
    if options.check:
        print(markdown(check(Problem((192,) * 3), options.check)))
    else:
        network = Network(options.gigabits, options.latency, options.ranks_on_a_node)
        print(markdown(projection(Problem(tuple(options.cells)), options.ranks, network)))


if __name__ == "__main__":
    main()
