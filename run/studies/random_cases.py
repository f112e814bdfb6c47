"""Seeded random cases for measuring the check: a family of equations, on a random lattice, in random units.

To add a family, write a function from a random generator to `Equations`, and put it in `FAMILIES`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

import mpird
from mpird.discretisation.idle_walls import check_walls

METHODS = ("euler", "heun", "rk4", "adaptive", "imex-euler", "imex2", "etdrk4")
STENCILS = ("5-point", "5-point", "9-point", "oono-puri", "spectral")
WALLS = ("periodic", "no-flux", "mixed axes", "held", "held on one side")
SETTINGS = ("plain", "mask", "driving wall", "event", "stimulus")


@dataclass(frozen=True)
class Equations:
    """In units in which values, rates and the smallest diffusion constant are all about 1."""

    state: dict[str, float]
    """The uniform steady state, by species."""
    diffusion: list[float]
    reactions: list[str]
    transport: list[str] = field(default_factory=list)
    """Further terms of each species' rate, which hold operators. Such a case keeps lengths of about 1."""
    methods: tuple[str, ...] = METHODS
    stencils: tuple[str, ...] = STENCILS
    walls: tuple[str, ...] = WALLS
    stiffness: tuple[float, float] = (0.0, 0.0)
    """What transport adds to the coefficients of q² and q⁴, at most. It shortens a fixed step."""


def schnakenberg(random: Generator) -> Equations:
    a, b = random.uniform(0.05, 0.2), random.uniform(0.5, 1.4)
    reactions = [f"{a} - u + u^2 * v", f"{b} - u^2 * v"]
    return Equations({"u": a + b, "v": b / (a + b) ** 2}, [1, random.uniform(5, 40)], reactions)


def brusselator(random: Generator) -> Equations:
    a, b = random.uniform(1, 2), random.uniform(1.5, 4)
    reactions = [f"{a} - {b + 1} * u + u^2 * v", f"{b} * u - u^2 * v"]
    return Equations({"u": a, "v": b / a}, [1, random.uniform(2, 16)], reactions)


def gierer_meinhardt(random: Generator) -> Equations:
    b = random.uniform(0.4, 0.95)
    reactions = [f"u^2 / v - {b} * u", "u^2 - v"]
    return Equations({"u": 1 / b, "v": 1 / b**2}, [1, random.uniform(3, 30)], reactions)


def fitzhugh_nagumo(random: Generator) -> Equations:
    reactions = [f"{random.uniform(0.3, 1)} * u - u^3 - v", f"{random.uniform(1.1, 3)} * (u - 0.8 * v)"]
    return Equations({"u": 0.0, "v": 0.0}, [1, random.uniform(3, 30)], reactions)


def wave_pinning(random: Generator) -> Equations:
    """u + v is conserved."""
    u, exchange = random.uniform(0.15, 1.2), "v * (0.067 + u^2 / (1 + u^2)) - u"
    state = {"u": u, "v": u / (0.067 + u**2 / (1 + u**2))}
    return Equations(state, [1, random.uniform(10, 40)], [exchange, f"-({exchange})"])


def binding(random: Generator) -> Equations:
    """u + w and v + w are conserved."""
    u, v, release = random.uniform(0.5, 2, 3).tolist()
    net = f"(u * v - {release} * w)"
    state = {"u": u, "v": v, "w": u * v / release}
    return Equations(state, [1, *random.uniform(1, 8, 2)], [f"-{net}", f"-{net}", net])


def brusselator_with_a_store(random: Generator) -> Equations:
    """A third species that diffuses fast can make waves travel."""
    a, b = random.uniform(1, 1.6), random.uniform(2.5, 5)
    reactions = [f"{a} - {b + 2} * u + u^2 * v + w", f"{b} * u - u^2 * v", "u - w"]
    return Equations(
        {"u": a, "v": b / a, "w": a}, [1, random.uniform(1, 3), random.uniform(5, 40)], reactions
    )


def competition(random: Generator) -> Equations:
    names = "uvwz"[: random.integers(3, 5)]
    state = dict(zip(names, random.uniform(0.5, 1.5, len(names)).tolist(), strict=True))
    matrix = np.eye(len(names)) + random.uniform(0, 1.3, (len(names),) * 2) * (1 - np.eye(len(names)))
    reactions = [f"-{name} * ({_linear(row, state)})" for name, row in zip(names, matrix, strict=True)]
    return Equations(state, [1, *random.uniform(1, 10, len(names) - 1)], reactions)


def network(random: Generator) -> Equations:
    """A random Jacobian, with cubic terms that bound the growth."""
    names = "uvwz"[: random.integers(2, 5)]
    state = dict(zip(names, random.uniform(0.5, 2, len(names)).tolist(), strict=True))
    matrix = random.normal(0, 0.9, (len(names),) * 2) - 0.5 * np.eye(len(names))
    reactions = [
        f"{_linear(row, state)} - ({name} - {state[name]})^3" for name, row in zip(names, matrix, strict=True)
    ]
    return Equations(state, [1, *random.uniform(1, 20, len(names) - 1)], reactions)


def _with_transport(
    state: dict[str, float], diffusion: list[float], reactions: list[str], transport: list[str], **more: Any
) -> Equations:
    """Such terms take fewer stencils, and the spectral one only on periodic axes."""
    return Equations(
        state, diffusion, reactions, transport, stencils=("5-point", "5-point", "spectral"), **more
    )


def chemotaxis(random: Generator) -> Equations:
    decay, pull = random.uniform(0.2, 0.6), random.uniform(3, 8)
    reactions, flux = ["u * (1 - u)", f"u - {decay} * v"], f"{pull} * u / (1 + u^2) * grad(v)"
    return _with_transport(
        {"u": 1.0, "v": 1 / decay}, [1, 1], reactions, [f"-div({flux})", "0"], stiffness=(2, 0)
    )


def cross_diffusion(random: Generator) -> Equations:
    reactions = ["(5 - 3 * u - v) * u / 3", "(2 - u - 3 * v) * v / 3"]
    transport = [f"laplacian({random.uniform(5, 20)} * u * v)", "0"]
    return _with_transport({"u": 13 / 8, "v": 1 / 8}, [0.1, 0.1], reactions, transport, stiffness=(6, 0))


def drifting_bands(random: Generator) -> Equations:
    """Klausmeier's plants, with water that flows downhill."""
    rain = random.uniform(1, 1.4)
    plants = (rain + (rain**2 - 0.81) ** 0.5) / 0.9
    reactions = [f"{rain} - u - u * v^2", "u * v^2 - 0.45 * v"]
    transport = [f"{random.uniform(5, 20)} * ddx(u)", "0"]
    walls = ("periodic", "periodic", "mixed axes", "held")
    state = {"u": 0.45 / plants, "v": plants}
    return _with_transport(state, [2, 1], reactions, transport, walls=walls, stiffness=(15, 0))


def swift_hohenberg(random: Generator) -> Equations:
    reaction = f"{random.uniform(-0.1, 0.5) - 1} * u + {random.uniform(0, 1)} * u^2 - u^3"
    transport = ["-3 * laplacian(u) - laplacian(laplacian(u))"]
    return _with_transport({"u": 0.0}, [1], [reaction], transport, stiffness=(0, 1))


def cahn_hilliard(random: Generator) -> Equations:
    """There is no reaction, so every uniform state is steady."""
    transport = ["laplacian(u^3 - 2 * u - laplacian(u))"]
    return _with_transport({"u": random.uniform(0.1, 0.45)}, [1], ["0"], transport, stiffness=(3, 1))


def kuramoto_sivashinsky(random: Generator) -> Equations:
    transport = [
        f"-{random.uniform(1.7, 2.3)} * laplacian(u) - laplacian(laplacian(u)) - dot(grad(u), grad(u)) / 2"
    ]
    return _with_transport({"u": 0.0}, [1], ["-0.02 * u"], transport, stiffness=(3, 1))


def heat(random: Generator) -> Equations:
    """It may settle between two frames."""
    return Equations({"u": 1.0}, [random.uniform(1, 40)], [f"{random.choice([0, 0.05, 0.5])} * (1 - u)"])


def explosion(random: Generator) -> Equations:
    """It leaves its state for zero, or blows up."""
    return Equations({"u": 1.0}, [1], [f"{random.uniform(0.2, 1)} * u * (u - 1)"])


def river(random: Generator) -> Equations:
    """A flow between walls, which may wash a disturbance out faster than it grows."""
    reaction, flow = f"{random.uniform(0.05, 0.4)} * (u - u^3)", f"-{random.uniform(0.3, 1)} * ddx(u)"
    return Equations({"u": 0.0}, [1], [reaction], [flow], stencils=("5-point",), walls=("held",))


def _linear(weights: Any, state: dict[str, float]) -> str:
    pairs = zip(weights, state.items(), strict=True)
    return " + ".join(f"({weight}) * ({name} - {value})" for weight, (name, value) in pairs)


FAMILIES: tuple[Callable[[Generator], Equations], ...] = (
    schnakenberg,
    brusselator,
    gierer_meinhardt,
    fitzhugh_nagumo,
    wave_pinning,
    binding,
    brusselator_with_a_store,
    competition,
    network,
    chemotaxis,
    cross_diffusion,
    drifting_bands,
    swift_hohenberg,
    cahn_hilliard,
    kuramoto_sivashinsky,
    heat,
    explosion,
    river,
)


@dataclass(frozen=True)
class Draw:
    family: str
    setting: str
    document: dict[str, Any]
    """Its parameter `speed` multiplies every rate."""
    state: dict[str, float]
    unit: float
    """Of the species' values."""


def draw(seed: int) -> Draw:
    random = np.random.default_rng(seed)
    family = FAMILIES[seed % len(FAMILIES)]
    equations = family(random)

    def pick(*choices: Any) -> Any:
        return choices[random.integers(len(choices))]

    method, stencil, walls = pick(*equations.methods), pick(*equations.stencils), pick(*equations.walls)
    setting = SETTINGS[seed % len(SETTINGS)]
    if setting in ("mask", "driving wall"):
        stencil, walls = "5-point", "held on one side" if setting == "driving wall" else walls
    if setting == "mask" and (method == "etdrk4" or (method.startswith("imex") and equations.stiffness[1])):
        method = "adaptive"  # Those need the lattice's modes to be waves.
    if stencil == "spectral" and equations.transport:
        walls = "periodic"
    if stencil == "spectral" and walls.startswith("held"):
        walls = "no-flux"
    unit, second, metre = pick((1.0, 1.0, 1.0), (1.0, 1.0, 1.0), (1e-9, 1e3, 1e-6), (1e6, 1e-3, 1e2))
    metre = 1.0 if equations.transport else metre
    cells = pick([int(random.integers(24, 97))], random.integers(10, 29, 2).tolist())
    spacing, noise = random.uniform(0.9, 2), pick(1e-7, 1e-5, 1e-4, 1e-4, 1e-3, 1e-3, 1e-2, 0.1, 0.4)
    grid = {"cells": cells, "size": [each * spacing * metre for each in cells], "stencil": stencil}
    grid["boundary"] = "periodic" if walls == "periodic" else "no-flux"
    if walls == "mixed axes" and len(cells) == 2:
        grid["boundary"] = {"x": "periodic", "y": "no-flux"}
    held = {"held": ("left", "right", "bottom", "top")[: 2 * len(cells)], "held on one side": ("left",)}
    noisy = method in ("euler", "imex-euler") and random.random() < 0.2
    parameters, species = {"speed": 1 / second}, {}
    for at, (name, value) in enumerate(equations.state.items()):
        # The equations' own names stand for the species, in the equations' own units.
        parameters[name] = f"{name.upper()} / {unit}"
        diffusion, reaction = f"speed * {equations.diffusion[at] * metre**2}", equations.reactions[at]
        table: dict[str, Any] = {"diffusion": diffusion, "reaction": f"speed * {unit} * ({reaction})"}
        if equations.transport:
            rest = f"speed * {unit} * ({reaction} + {equations.transport[at]})"
            table = {"rate": f"{diffusion} * laplacian({name.upper()}) + {rest}"}
        table["initial"] = f"{unit * value} + {unit * noise * (value or 1)} * (2 * uniform() - 1)"
        if walls in held:
            drive = (setting == "driving wall") * pick(noise, 0.3) * (value or 1)
            table["boundary"] = {side: {"value": unit * (value + drive)} for side in held[walls]}
        if setting == "stimulus" and not at:
            key, pulse = "rate" if equations.transport else "reaction", f"(t < {0.5 * second}) * (x < Lx / 5)"
            table[key] += f" + {unit / second * pick(noise, 0.3)} * {pulse}"
        if noisy:
            table["noise"] = unit * min(noise, 1e-2) * 0.1 * (metre ** len(cells) / second) ** 0.5
        species[name.upper()] = table
    end, frames = pick(10, 30, 100, 300), pick(5, 10, 20, 40)
    end = min(end, 30) if equations.transport else end
    time: dict[str, Any] = {"end": end * second, "method": method}
    if method != "adaptive":
        shortest = len(cells) * (10 if stencil == "spectral" else 4) / spacing**2
        second_order, fourth_order = equations.stiffness
        stiffness = 10 + (max(equations.diffusion) + second_order) * shortest + fourth_order * shortest**2
        longest = min(0.025, 1.5 / stiffness) if method in ("euler", "heun", "rk4") else 0.05
        if method not in ("euler", "heun", "rk4") and second_order:
            longest = min(longest, 1.5 / (second_order * shortest))
        time["dt"] = second * longest * random.uniform(0.4, 1)
    document = {"seed": seed, "grid": grid, "parameters": parameters, "species": species, "time": time}
    document |= {"output": {"every": end * second / frames}}
    if setting == "mask":
        grid["mask"] = pick("x < 0.8 * Lx", "uniform() < 0.85", "abs(x - Lx / 3) > Lx / 12")
        _drop_unreached_walls(document)
    if setting == "event":
        name, at = next(iter(species)), pick(0.01, 0.3, 0.7) * end * second
        kicked = f"{name} + {unit * pick(noise, 0.3)} * (x < Lx / 5)"
        document["events"] = [{"at": at, "species": {name: kicked}}]
    document["precision"] = "float32" if noise >= 1e-3 and unit == 1 and random.random() < 0.2 else "float64"
    if "ddx" in "".join(equations.transport) and stencil != "spectral":
        grid["advection"] = pick("hybrid", "hybrid", "upwind")
    state = {name.upper(): unit * value for name, value in equations.state.items()}
    return Draw(family.__name__, setting, document, state, unit)


def _drop_unreached_walls(document: dict[str, Any]) -> None:
    """A wall that the mask keeps the domain from would do nothing, and is refused."""
    try:
        check_walls(mpird.load_case(document))
    except mpird.InputError as error:
        if "the mask keeps the domain" in str(error):
            side = str(error).split(".")[3]
            for each in document["species"].values():
                del each["boundary"][side]
            _drop_unreached_walls(document)
