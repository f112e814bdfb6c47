"""The generated code itself: its functions' accuracy, its vectors, and the floating-point mode."""

import re
import sys

import numpy as np
import pytest

from mpird.expressions.tree import apply, leaf
from mpird.kernels.blocking.passes import PassWriter
from mpird.kernels.blocking.tuning import choose_tiling
from mpird.kernels.ir.machine import Machine, optimised
from mpird.kernels.pointwise import Pointwise
from mpird.lattice.blocks import Block
from mpird.loading import load_case
from mpird.methods import method_of
from tests.support import run, solve

SPECIAL = [0.0, -0.0, 1.0, -1.0, 2.0, -3.0, 0.5, np.inf, -np.inf, np.nan, 1e-300, 709.7, 711.0, -800.0]


def compiled(name, *arguments):
    leaves = [leaf("x"), leaf("y")][: len(arguments)]
    result = np.empty((1, len(arguments[0])))
    Pointwise([apply(name, *leaves)], leaves)([each[None] for each in arguments], [result])
    return result[0]


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("exp", -700, 700),
        ("log", 0, 1e300),
        ("sin", -1e6, 1e6),
        ("cos", -1e6, 1e6),
        ("tan", -1e3, 1e3),
        ("tanh", -30, 30),
    ],
)
def test_functions_are_within_a_few_units_in_the_last_place(name, low, high):
    generator = np.random.default_rng(0)
    wide = generator.uniform(low, high, 20_000)
    arguments = np.concatenate(
        [wide, wide / high * 3, wide / high * 10.0 ** generator.uniform(-20, 0, 20_000), SPECIAL]
    )
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(arguments)
    np.testing.assert_allclose(compiled(name, arguments), expected, rtol=4 * np.finfo(float).eps, atol=0)


def test_power_follows_numpy():
    generator = np.random.default_rng(0)
    bases, exponents = (each.ravel() for each in np.meshgrid(SPECIAL[:10], SPECIAL[:10]))
    bases = np.append(bases, generator.uniform(0, 10, 10_000))
    exponents = np.append(exponents, generator.uniform(-5, 5, 10_000))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled("power", bases, exponents), bases**exponents, rtol=2e-14, atol=0)


HEAVY = {
    "grid": {"cells": [512, 512]},
    "species": {"u": {"diffusion": 1, "reaction": "exp(-u) - tanh(u) * log(2 + sin(u))", "initial": 0}},
    "time": {"end": 1, "dt": 0.1},
}


@pytest.mark.parametrize(
    ("triple", "name", "width", "vector", "scalar"),
    [
        ("x86_64-unknown-linux-gnu", "haswell", 4, r"vfmadd\d+pd\s.*ymm", r"vf(n?)m(add|sub)\d+sd"),
        ("x86_64-unknown-linux-gnu", "znver4", 8, r"vfmadd\d+pd\s.*zmm", r"vf(n?)m(add|sub)\d+sd"),
        ("aarch64-unknown-linux-gnu", "neoverse-n1", 2, r"fmla\s+v\d+\.2d", r"fn?m(add|sub)\s+d\d"),
    ],
    ids=["AVX2", "AVX-512", "AArch64"],
)
def test_each_target_compiles_to_vectors_with_no_library_call(triple, name, width, vector, scalar):
    case, machine = load_case(HEAVY), Machine(triple, name, "", width, 2**15, 2**20)
    tiling = choose_tiling(case, method_of(case).scheme(case), Block(case.grid.cells, (1, 1), 0), machine)
    module, target = optimised(PassWriter(tiling, machine).program.source, machine)
    code = target.emit_assembly(module)
    assert len(re.findall(vector, code)) > 30
    assert not re.search(scalar, code)
    called = set(re.findall(r"^\s+(?:callq?|bl)\s+([\w.]+)", code, re.MULTILINE))
    assert called <= {"body", "memcpy", "memmove"}


def test_subnormals_are_flushed_inside_the_kernel_alone():
    species = {"u": {"diffusion": 0, "reaction": "-u", "initial": 1e-300}}
    simulation = solve({"grid": {"cells": [9, 2]}, "species": species, "time": {"end": 20, "dt": 0.5}})
    # 1e-300 / 2^40 is subnormal. The decay stops instead where its next change would be.
    assert ((simulation.values == 0) | (simulation.values >= sys.float_info.min)).all()
    assert simulation.values.max() < 1e-307
    assert (np.array([sys.float_info.min]) / 4 * 4)[0] == sys.float_info.min


def test_the_code_does_not_depend_on_the_hash_seed():
    program = """
from mpird.loading import load_case
from mpird.kernels.blocking.passes import PassWriter
from mpird.lattice.communicator import Communicator
from mpird.driver.planning import plan_run
from tests import features as f
case = load_case(f.merged(f.FEATURES["rk4"], f.PARAMETERS))
print(PassWriter(plan_run(case, Communicator()).tiling).program.source)
"""
    first, second = (run([sys.executable, "-c", program], PYTHONHASHSEED=seed).stdout for seed in "12")
    assert "llvm.fma" in first
    assert first == second


def test_a_pointwise_kernel_never_mistakes_a_new_array_for_one_that_has_gone():
    kernel, result = Pointwise([leaf("x") * leaf("t")], [leaf("x"), leaf("t")]), np.empty((1, 3))
    rows = np.arange(60.0).reshape(20, 1, 3)
    for index in range(20):
        kernel([rows[index], index], [result])
        assert (result == rows[index] * index).all()
