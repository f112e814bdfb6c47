"""Software pipelining: the order of the work in an unrolled loop. It never changes the answer.

Each operation waits some cycles for the one before it, and the processor looks only so far ahead for
other work. So one vector's first operations go among the last ones of the vector before:

    vector 0    load  add  add  fma  fma  store
    vector 1                    load add  add  fma  fma  store
    vector 2                                   load add  add  fma  fma  store
"""

import math
from collections.abc import Sequence

from mpird.discretisation.rewriting import cost
from mpird.expressions.tree import Expression, walk


def pipelined(turns: Sequence[Sequence[Expression]], lead: int) -> list[list[Expression]]:
    """For each turn's results, the nodes to work out just before they are stored.

    A node comes about `lead` operations before its first use. No store moves, and no load goes later.
    """
    head_start = lead / max(1, cost(turns[0]))
    due: dict[Expression, float] = {}
    for turn, results in enumerate(turns):
        for result in results:
            due.setdefault(result, turn)
    nodes = list(walk(due))
    for current in reversed(nodes):
        for operand in current.operands:
            due[operand] = min(due.get(operand, math.inf), due[current] - head_start)
    work: list[list[Expression]] = [[] for _ in turns]
    for current in sorted(nodes, key=due.__getitem__):
        work[max(0, math.ceil(due[current]))].append(current)
    return work
