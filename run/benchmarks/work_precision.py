"""Time against error for every method, beside py-pde and exponax, on one core and in float64.

Start it with run/work_precision.sh, on an idle machine. It prints its tables, and draws
images/work-precision.png in the output folder.
"""

import argparse
import os
import time
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("numpy", "scipy", "py-pde", "numba", "exponax", "jax")
# The last two have a prime factor that leaves their transforms to NumPy.
SIDES = (128, 256, 512, 1024, 224, 896)


def measure(out: Path, cpu_time: bool) -> None:
    # These libraries count the cores as they load, so they wait until this process is held to one.
    from harness import machine
    from precision import report, with_exponax, with_mpird, with_py_pde
    from precision.curves import TARGETS, trace
    from precision.problems import PROBLEMS

    timer = time.process_time if cpu_time else time.perf_counter
    described = machine.describe()
    results = report.Results(
        f"{'CPU' if cpu_time else 'Wall'} time on one core of: {described['processor']}. "
        f"{', '.join(f'{name} {version(name)}' for name in PACKAGES)}. Measured on {described['date']}."
    )
    for problem in PROBLEMS:
        references = {stencil: with_mpird.reference(problem, stencil) for stencil in with_mpird.STENCILS}
        results.gaps[problem.name] = float(abs(references["5-point"] - references["spectral"]).max())
        curves = results.curves[problem.name] = {}
        for solver in (with_mpird, with_py_pde, with_exponax):
            for method in solver.METHODS:
                curves[method] = points = trace(
                    problem, method, solver.prepare, references[method.stencil], timer, solver.PATIENCE
                )
                runs = ", ".join(f"{point.error:.1e} in {point.seconds:.3g} s" for point in points)
                label = f"{problem.name}, {method.stencil}, {method.solver} {method.name}"
                print(f"{label}: {runs or 'too slow'}", flush=True)
    fine = replace(PROBLEMS[-1], cells=512)
    converged = with_mpird.reference(fine, "spectral", TARGETS[0])
    for solver in (with_mpird, with_exponax):
        for method in solver.METHODS:
            if method.stencil == "spectral" and (method.adaptive or solver is with_exponax):
                results.fine[method] = trace(fine, method, solver.prepare, converged, timer, 60, TARGETS[:1])
    results.steps = {side: with_mpird.etdrk4_step(PROBLEMS[0], side, timer) for side in SIDES}
    print("", *report.sections(results), sep="\n\n")
    report.draw(results, out / "images/work-precision.png")


def main() -> None:
    parser = argparse.ArgumentParser(prog="run/work_precision.sh", description=__doc__)
    parser.add_argument(
        "--out", type=Path, default=ROOT / "output/benchmarks", help="default: output/benchmarks"
    )
    parser.add_argument("--cpu-time", action="store_true", help="not wall time: for a machine that is busy")
    arguments = parser.parse_args()
    (arguments.out / "images").mkdir(parents=True, exist_ok=True)
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    measure(arguments.out, arguments.cpu_time)


if __name__ == "__main__":
    main()
