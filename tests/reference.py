"""The whole lattice in plain NumPy. It shares nothing with the kernels but the parsed case."""

import functools
import hashlib
import math

import numpy as np

from mpird.case.datafiles import open_field

PAD = 2
SIDES = (("left", "right"), ("bottom", "top"))
TABLEAUX = {
    "euler": ([[]], [1]),
    "heun": ([[], [1]], [1 / 2, 1 / 2]),
    "rk4": ([[], [1 / 2], [0, 1 / 2], [0, 0, 1]], [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
}


FUNCTIONS = {
    "negate": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "sech": lambda value: 1 / np.cosh(value),
    "erf": np.vectorize(math.erf),
    **{name: getattr(np, f"logical_{name}") for name in ("and", "or", "not")},
}


def evaluate(tree, look_up):
    @functools.cache
    def value(node):
        if not node.operands:
            return node.value if node.kind == "number" else look_up(node)
        with np.errstate(all="ignore"):
            return 1.0 * (FUNCTIONS.get(node.kind) or getattr(np, node.kind))(*map(value, node.operands))

    return value(tree)


def philox(counter, key):
    words = [np.asarray(word).astype(np.int64).astype(np.uint64) & np.uint64(0xFFFFFFFF) for word in counter]
    key = list(key)
    for _ in range(10):
        high_a, low_a = np.divmod(words[0] * np.uint64(0xD2511F53), np.uint64(2**32))
        high_b, low_b = np.divmod(words[2] * np.uint64(0xCD9E8D57), np.uint64(2**32))
        words = [high_b ^ words[1] ^ np.uint64(key[0]), low_b, high_a ^ words[3] ^ np.uint64(key[1]), low_a]
        key = [(key[0] + 0x9E3779B9) % 2**32, (key[1] + 0xBB67AE85) % 2**32]
    return words


def random_field(kind, seed, place, columns, rows, step=0):
    key = np.frombuffer(hashlib.blake2b(f"{seed} {place}".encode(), digest_size=8).digest(), "<u4").tolist()
    words = philox((columns, rows, step, step >> 32), key)
    first, second = (
        (high * 2.0**20 + (low >> np.uint64(12))) / 2.0**52 for high, low in (words[:2], words[2:])
    )
    return first if kind == "uniform" else np.sqrt(-2 * np.log(1 - first)) * np.cos(2 * np.pi * second)


def within(species, values):
    return np.clip(values, *species.clip) if species.clip else values


class Reference:
    """Padded arrays have PAD ghost cells on every side."""

    def __init__(self, case):
        self.case, self.grid = case, case.grid
        self.columns, self.rows = (
            np.arange(case.grid.cells[0])[None, :],
            np.arange(case.grid.cells[1])[:, None],
        )
        self.files = {}
        for key, data in case.files.items():
            with open_field(data, case.grid) as reader:
                self.files[key] = reader.read(self.rows.ravel(), self.columns.ravel())
        self.inside = np.ones(case.grid.cells[::-1], bool)
        if case.grid.mask:
            self.inside = self.value(case.grid.mask, self.columns, self.rows) != 0

    def fold(self, index, axis):
        mode = "wrap" if self.grid.periodic[axis] else "symmetric"
        return np.pad(np.arange(self.grid.cells[axis]), 2 * PAD, mode)[index + 2 * PAD]

    def value(self, formula, columns, rows, time=0.0, state=None, face=None):
        index = [
            self.fold(each, axis) if self.grid.periodic[axis] else each
            for axis, each in enumerate((columns, rows))
        ]

        def with_files_from(across, up):
            def look_up(leaf):
                if leaf.kind in ("x", "y"):
                    axis = "xy".index(leaf.kind)
                    return (index[axis] + (1 if face == axis else 0.5)) * self.grid.spacing[axis]
                if leaf.kind == "file":
                    return self.files[leaf.value][self.fold(rows + up, 1), self.fold(columns + across, 0)]
                if leaf.kind in ("uniform", "normal"):
                    place = leaf.value if face is None else f"{leaf.value} face {face}"
                    return random_field(leaf.kind, self.case.seed, place, *index)
                return time if leaf.kind == "t" else state[self.case.names.index(leaf.value)]

            return evaluate(formula.expression, look_up) + np.zeros(np.broadcast(columns, rows).shape)

        below = with_files_from(0, 0)
        if face is None or "file" not in formula.expression.needs:
            return below
        with np.errstate(divide="ignore"):
            return 2 / (1 / below + 1 / with_files_from(1 - face, face))

    def padded(self, species, values, time):
        for axis in (0, 1):
            widths = [(PAD, PAD), (0, 0)] if axis else [(0, 0), (PAD, PAD)]
            values = np.pad(values, widths, "wrap")
            if self.grid.periodic[axis] or axis >= self.grid.dimensions:
                continue
            lines, count, spacing = (
                values if axis else values.T,
                self.grid.cells[axis],
                self.grid.spacing[axis],
            )
            along = np.arange(-PAD, self.grid.cells[0] + PAD) if axis else self.rows.ravel()
            # What this stencil makes of x squared is twice its diffusivity.
            weights = np.sum(self.grid.stencil.weights, axis=axis)
            scale = weights @ (np.arange(len(weights)) - len(weights) // 2) ** 2 / 2
            for layer in range(PAD):
                for side, (ghost, mirror) in enumerate(
                    ((-1 - layer, layer), (count + layer, count - 1 - layer))
                ):
                    wall = species.walls[SIDES[axis][side]]
                    face = np.array(count - 1 if side else -1)
                    place = (along, face) if axis else (face, along)
                    amount = self.value(wall.amount, *place, time, face=axis)
                    if wall.kind == "value":
                        lines[PAD + ghost] = 2 * amount - lines[PAD + mirror]
                    else:
                        diffusion = scale * self.value(species.diffusion[axis], *place, time, face=axis)
                        slope = np.divide(amount, diffusion, out=np.zeros_like(amount), where=diffusion > 0)
                        lines[PAD + ghost] = lines[PAD + mirror] + slope * (2 * layer + 1) * spacing
        return values

    def diffusion(self, species, values, time, centre=None):
        padded, total = self.padded(species, values, time), np.zeros_like(values)
        weights = np.array(self.grid.stencil.weights)
        if self.grid.dimensions == 1:
            weights = weights.sum(axis=0, keepdims=True)
        for (row, column), weight in np.ndenumerate(weights):
            across, up = column - weights.shape[1] // 2, row - weights.shape[0] // 2
            if not weight or across == up == 0:
                continue
            axis = 0 if across else 1
            face = self.columns + min(across, 0), self.rows + min(up, 0)
            conductance = weight * self.value(species.diffusion[axis], *face, time, face=axis)
            for i in range(min(across, 0), max(across, 0) + 1):
                for j in range(min(up, 0), max(up, 0) + 1):
                    conductance *= self.inside[self.fold(self.rows + j, 1), self.fold(self.columns + i, 0)]
            neighbour = padded[self.rows + PAD + up, self.columns + PAD + across]
            total += (
                conductance
                * (neighbour - (values if centre is None else centre))
                / self.grid.spacing[axis] ** 2
            )
        return total

    def noise(self, species, state, time, step, dt):
        if not species.noise:
            return 0.0
        kick = random_field("normal", self.case.seed, species.noise.key, self.columns, self.rows, step)
        amplitude = self.value(species.noise, self.columns, self.rows, time, state)
        return amplitude * kick / np.sqrt(dt * np.prod(self.grid.spacing))

    def rates(self, state, time, step=0, dt=1.0):
        """A clipped species stays on its bound while its rate points outward. Its noise is left to `step`."""
        rates, seen = [], list(map(within, self.case.species, state))
        for species, values in zip(self.case.species, state, strict=True):
            rate = self.value(species.reaction, self.columns, self.rows, time, seen)
            rate += self.diffusion(species, values, time, *[within(species, values)] * bool(species.clip))
            if species.clip:
                rate[np.where(rate < 0, values == species.clip[0], values == species.clip[1])] = 0
            else:
                rate += self.noise(species, state, time, step, dt)
            rates.append(np.where(self.inside, rate, 0))
        return np.array(rates)

    def clipped(self, state):
        return np.where(self.inside, list(map(within, self.case.species, state)), 0)

    def initial(self):
        values = [self.value(species.initial, self.columns, self.rows) for species in self.case.species]
        return np.where(self.inside, values, 0.0)

    def step(self, state, time, step, dt):
        (a, b), rates, state = TABLEAUX[self.case.time.method], [], self.clipped(state)
        for weights in a:
            stage = state + dt * sum(weight * rate for weight, rate in zip(weights, rates, strict=True))
            rates.append(self.rates(stage, time + sum(weights) * dt, step, dt))
        new = state + dt * sum(weight * rate for weight, rate in zip(b, rates, strict=True))
        for species, values in zip(self.case.species, new, strict=True):
            if species.clip:
                room = np.maximum(np.minimum(values - species.clip[0], species.clip[1] - values), 0)
                values += np.clip(dt * self.noise(species, state, time, step, dt), -room, room)
        return self.clipped(new)

    def solve(self):
        state, dt, end = self.initial(), self.case.time.dt, self.case.time.end
        for step in range(int(np.ceil(end / dt - 1e-9))):
            state = self.step(state, step * dt, step, min(dt, end - step * dt))
        return state
