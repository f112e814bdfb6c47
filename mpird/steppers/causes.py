"""What to tell a user whose run has left the finite numbers."""

from collections.abc import Iterator

from mpird.case.model import Case
from mpird.discretisation.placement import in_cell, initial_values
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.equations.system import System
from mpird.expressions.far import substitute_far, walk_far
from mpird.expressions.tree import Expression, apply, walk
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.steppers.terms import Maxima


def likely_cause(case: Case, comm: Communicator, block: Block, undefined: bool) -> str:
    """Collective. One or two sentences. `undefined` says that a value was NaN, and not just too large."""
    faults = dict(_domain_faults(case)) if undefined else {}
    if faults:
        discretisation = semidiscretise(case)
        tests = (in_cell(case, substitute_far(each, initial_values(case))) for each in faults)
        trees = [discretisation.masked(discretisation.medium.hoist(each)) for each in tests]
        for sentence, found in zip(
            faults.values(), Maxima(discretisation, comm, block, trees)(None, 0.0), strict=True
        ):
            if found:
                return sentence
    parts = walk(each.reaction for each in case.derived(System).equations)
    divides = any(part.kind == "divide" and part.operands[1].constant is None for part in parts)
    causes = ["need a smaller time.dt"] * (not case.time.adaptive) + ["divide by zero"] * divides
    causes += ["leave the range of float32"] * (case.precision == "float32")
    causes += ["leave a constraint with no solution"] * bool(case.constrained)
    subject = "rate" if any(each.others for each in case.derived(System).equations) else "reaction"
    guess = f"{subject} may {', '.join(causes)}{' or ' * bool(causes)}grow without bound"
    if not faults:
        return f"The {guess}"
    sentences = ". ".join(list(dict.fromkeys(faults.values()))[:3])
    if case.time.adaptive:
        return f"{sentences}. Or the {guess}"
    # The start had a value everywhere, and a long step overshoots into where there is none.
    return f"The {guess}. Also, {sentences}"


def _domain_faults(case: Case) -> Iterator[tuple[Expression, str]]:
    """For each function of the species that can lack a value: a test of whether it does, and a sentence."""
    for equation in case.derived(System).equations:
        species, reaction = equation.species, equation.reaction
        for part in walk([reaction]):
            if not part.operands or "species" not in (argument := part.operands[0]).needs:
                continue
            name, typed = _named(argument)
            exponent = part.operands[-1].constant
            negative = f"which has no value where {typed} is negative: write max({typed}, 0) in its place"
            if part.kind in ("asin", "acos"):
                what = f"the {part.kind} of {name}, which has no value outside [-1, 1]"
            elif not _may_be_negative(argument):
                continue
            elif part.kind in ("log", "log2", "log10"):
                what = f"the logarithm of {name}, which has no value unless {typed} is positive"
            elif part.kind == "sqrt":
                what = f"the square root of {name}, {negative}"
            elif part.kind == "power" and (exponent is None or exponent % 1):
                what = f"a fractional power of {name}, {negative}"
            else:
                continue
            fails = apply("and", *(apply("not_equal", each, each) for each in (part, reaction)))
            yield fails, f"{species.reaction.key} takes {what}"


def _named(argument: Expression) -> tuple[str, str]:
    """What to call it, and what stands for it in a formula."""
    if argument.kind == "species":
        return argument.value, argument.value
    names = dict.fromkeys(part.value for part in walk_far([argument]) if part.kind == "species")
    return f"an expression E in {', '.join(names)}", "E"


def _may_be_negative(argument: Expression) -> bool:
    if argument.kind == "max":
        return not any(each.constant is not None and each.constant >= 0 for each in argument.operands)
    return argument.kind not in ("abs", "exp")
