"""What processor the code is for, and LLVM's compiler for it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm


@dataclass(frozen=True)
class Machine:
    triple: str
    name: str
    features: str
    vector_width: int
    """In float64 lanes."""
    first_cache: int
    """Bytes of first-level data cache for each core."""
    second_cache: int
    third_cache: int = 2**21

    @property
    def registers(self) -> int:
        """For vectors."""
        return 16 if self.triple.startswith("x86_64") and self.vector_width < 8 else 32


def _cache_size(level: int, least: int) -> int:
    """As Linux reports it; `least` elsewhere."""
    with suppress(OSError, ValueError):
        for entry in Path("/sys/devices/system/cpu/cpu0/cache").glob("index*"):
            if (
                int((entry / "level").read_text()) == level
                and "Instruction" not in (entry / "type").read_text()
            ):
                size = int((entry / "size").read_text().strip().removesuffix("K")) * 1024
                # Hardware threads or a cluster of cores may share it, each with a rank.
                sharers = int((entry / "shared_cpu_map").read_text().replace(",", ""), 16).bit_count()
                return max(least, size // max(1, sharers))
    return least


@cache
def host() -> Machine:
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:
        features = llvm.FeatureMap()
    width = 8 if features.get("avx512f") else 4 if features.get("avx") else 2
    return Machine(
        llvm.get_process_triple(),
        llvm.get_host_cpu_name(),
        features.flatten(),
        width,
        _cache_size(1, 2**15),
        _cache_size(2, 2**19),
        _cache_size(3, 2**21),
    )


@cache
def host_warnings() -> Iterator[str]:
    """What makes this processor slow. Every call gives the same iterator, so a stage says each thing once."""
    if "-fma" in (features := host().features.split(",")) and "+fma4" not in features:
        yield (
            f"this processor ({host().name}) has no fused multiply-add (FMA), so the run will be many times "
            "slower, though no less accurate; a virtual machine may be hiding the real processor's FMA"
        )


def optimised(source: str, machine: Machine) -> tuple[Any, Any]:
    """This LLVM IR as a module, and the target that makes code of it."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple(machine.triple).create_target_machine(
        cpu=machine.name, features=machine.features, opt=2, jit=machine == host()
    )
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(target.target_data)
    module.verify()
    # The source is already in vectors and unrolled, so a full pipeline would only double the time to compile.
    # With no fast-math flag in it, no pass may change a result.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_instruction_combine_pass()
    passes.add_loop_rotate_pass()
    passes.run(module, llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options()))
    return module, target


@lru_cache(maxsize=32)
def compile_source(source: str) -> Any:
    """An engine that holds this LLVM IR as the host's code. Nothing touches the disk."""
    engine = llvm.create_mcjit_compiler(*optimised(source, host()))
    engine.finalize_object()
    return engine
