"""A small compiled interpreter, which evaluates a model's formulas faster than NumPy can.

NumPy operations are recorded as a list of instructions, the tape, which one compiled loop runs. A
model's formulas are known only at start-up, and compiling them would take seconds each time. So
they are evaluated once with `Traced` placeholders for the parameters. All that does not depend on a
parameter is computed there and then, and a step that recurs is recorded once.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from mflikeplik.support.arrays import Array
from mflikeplik.support.compiling import compiled

# A row for each instruction: its operation, then the start and the length in memory of its
# result and of each operand. Unsigned, which spares the loop a test for negative indices.
Instructions = NDArray[np.uint32]

_COPY, _MULTIPLY, _ADD, _MATMUL, _DIVIDE, _POWER, _SQRT, _EXP, _LOG, _COS, _POSITIVE = range(11)
_OPERATIONS = {
    np.multiply: _MULTIPLY,
    np.add: _ADD,
    np.matmul: _MATMUL,
    np.divide: _DIVIDE,
    np.power: _POWER,
    np.sqrt: _SQRT,
    np.exp: _EXP,
    np.log: _LOG,
    np.cos: _COS,
}


class Traced(NDArrayOperatorsMixin):
    """A number or a vector that will stand at ``start`` in the memory of a `Tape`."""

    def __init__(self, tape: "Tape", start: int, size: int) -> None:
        self.tape, self.start, self.size = tape, start, size

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> Any:
        first, last = inputs[0], inputs[-1]
        number = last if isinstance(last, int | float) else None
        if ufunc is np.subtract:
            return first + -1.0 * last
        if ufunc is np.power and number in (1, 0.5, -1, -0.5):  # far quicker than any power
            root = first if abs(number) == 1 else np.sqrt(first)
            return root if number > 0 else 1.0 / root
        if ufunc is np.multiply or ufunc is np.add:
            for constant, other in ((first, last), (last, first)):
                if isinstance(constant, int | float) and constant == ufunc.identity:
                    return other
        if ufunc is np.matmul:  # of this vector and a constant matrix
            return self.tape.record(_MATMUL, first, last.T, np.size(last) // self.size)
        return self.tape.record(_OPERATIONS[ufunc], first, last)


def positive(x: Any) -> Any:
    """x if it is positive and finite, and otherwise NaN."""
    if isinstance(x, Traced):
        return x.tape.record(_POSITIVE, x, x)
    return x if 0 < x < math.inf else np.float64(math.nan)


class Tape:
    """Memory that begins with the ``parameters``, and the instructions that fill the rest."""

    def __init__(self, parameters: Sequence[str]) -> None:
        self._memory = [0.0] * len(parameters)
        self._instructions: list[tuple[int, ...]] = []
        self._known: dict[object, Traced] = {}
        self.parameters = {name: Traced(self, at, 1) for at, name in enumerate(parameters)}

    def _allocate(self, values: Sequence[float]) -> Traced:
        self._memory += values
        return Traced(self, len(self._memory) - len(values), len(values))

    def _placed(self, x: Any) -> Traced:
        if isinstance(x, Traced):
            return x
        values = np.ravel(x).astype(float)
        if (key := values.tobytes()) not in self._known:
            self._known[key] = self._allocate(values.tolist())
        return self._known[key]

    def record(self, operation: int, first: Any, second: Any, size: int = 0) -> Traced:
        a, b = self._placed(first), self._placed(second)
        if (key := (operation, a.start, a.size, b.start, b.size)) not in self._known:
            self._known[key] = result = self._allocate([0.0] * (size or max(a.size, b.size)))
            self._instructions.append((operation, result.start, result.size, *key[1:]))
        return self._known[key]

    def joined(self, parts: Sequence[Any]) -> Traced:
        """One vector of numbers and vectors, traced or not."""
        key = tuple((x.start, x.size) for x in map(self._placed, parts))
        if key not in self._known:
            start = len(self._memory)
            for part in parts:
                if isinstance(part, Traced):
                    copy, source = self._allocate([0.0] * part.size), (part.start, part.size)
                    self._instructions.append((_COPY, copy.start, copy.size, *source, *source))
                else:
                    self._allocate(np.ravel(part).astype(float).tolist())
            self._known[key] = Traced(self, start, len(self._memory) - start)
        return self._known[key]

    def _so_far(self) -> tuple[Instructions, Array]:
        return np.array(self._instructions, np.uint32).reshape(-1, 7), np.array(self._memory)

    def evaluated(self, results: Sequence[Any], values: Mapping[str, float]) -> Array:
        """Some results, one after another, for these values of the parameters."""
        placed = [self._placed(result) for result in results]
        instructions, memory = self._so_far()
        memory[: len(self.parameters)] = [values[name] for name in self.parameters]
        run(instructions, memory)
        return np.concatenate([[], *(memory[x.start : x.start + x.size] for x in placed)])

    def finish(self, results: Sequence[Any]) -> tuple[Instructions, Array]:
        """The instructions and the initial memory, whose end they fill with the ``results``."""
        self._known.clear()
        self.joined(results)
        return self._so_far()


@compiled
def run(instructions: Instructions, memory: Array) -> None:
    """Follow the instructions. The parameters must have been written to the start of memory."""
    for k in range(len(instructions)):
        operation, to, size = instructions[k, 0], instructions[k, 1], instructions[k, 2]
        a, b = instructions[k, 3], instructions[k, 5]
        # An operand of length 1 is broadcast.
        step_a, step_b = np.uint32(instructions[k, 4] > 1), np.uint32(instructions[k, 6] > 1)
        if operation == _COPY:
            for i in range(size):
                memory[to + i] = memory[a + i]
        elif operation == _MULTIPLY:
            for i in range(size):
                memory[to + i] = memory[a + i * step_a] * memory[b + i * step_b]
        elif operation == _ADD:
            for i in range(size):
                memory[to + i] = memory[a + i * step_a] + memory[b + i * step_b]
        elif operation == _MATMUL:  # The matrix is stored by columns.
            length = instructions[k, 4]
            for i in range(size):
                total, column = 0.0, b + i * length
                for j in range(length):
                    total += memory[a + j] * memory[column + j]
                memory[to + i] = total
        else:
            for i in range(size):
                x, y = memory[a + i * step_a], memory[b + i * step_b]
                memory[to + i] = _elementary(operation, x, y)


@compiled
def _elementary(operation: int, x: float, y: float) -> float:
    if operation == _DIVIDE:
        return x / y
    if operation == _EXP:
        return np.exp(x)
    if operation == _LOG:
        return np.log(x)
    if operation == _SQRT:
        return np.sqrt(x)
    if operation == _COS:
        return np.cos(x)
    if operation == _POWER:
        return np.power(x, y)
    return x if 0 < x < np.inf else np.nan
