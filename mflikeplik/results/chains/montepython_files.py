"""What MontePython writes beside its samples. Its ``log.param`` is Python, which is never run.

A sample file holds each parameter divided by its scale, and ``log.param`` has the scales:
``data.parameters[name] = [start, minimum, maximum, step, scale, role]``.
"""

import ast
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mflikeplik.results.chains.chain import Setup
from mflikeplik.results.chains.compressed import read_stored
from mflikeplik.results.chains.names import standard_names
from mflikeplik.support.errors import InputError

_ASSIGNMENT = re.compile(r"""\s*data\.(\w+)\s*(?:\[\s*['"](.+?)['"]\s*\])?\s*=(.*)""")
_ARITHMETIC: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_DERIVED_ROLES = ("derived", "derived_lkl")


@dataclass(frozen=True)
class _Parameter:
    """A line of ``log.param``, with the scale applied to its values."""

    start: float
    limits: tuple[float | None, float | None]
    scale: float
    role: str  # "sampled", "fixed", or one of the derived roles


class LogParam:
    """The parameters and likelihoods of a MontePython run, from its ``log.param``."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._parameters: dict[str, _Parameter] = {}
        self._class_arguments: dict[str, float] = {}
        self._experiments: tuple[str, ...] = ()
        for number, line in enumerate(read_stored(path).split("\n"), start=1):
            if match := _ASSIGNMENT.match(line.partition("#")[0]):
                self._read_assignment(*match.groups(), where=f"{path}, line {number}")
        if not self._with_role("sampled"):
            raise InputError(f"{path} has no data.parameters that vary. Restore the run's own.")

    def _read_assignment(self, field: str, key: str | None, text: str, *, where: str) -> None:
        if field == "parameters" and key:
            self._parameters[_getdist_spelling(key)] = _parameter(text, f"{where}: {key}")
        elif field == "experiments":
            self._experiments = tuple(re.findall(r"""['"]([^'"]+)['"]""", text))
        elif field == "cosmo_arguments" and key and isinstance(value := _value(text), float):
            self._class_arguments[_getdist_spelling(key)] = value

    def _with_role(self, *roles: str) -> list[str]:
        return [name for name, entry in self._parameters.items() if entry.role in roles]

    def markov_columns(self) -> list[str]:
        """The parameters in the order of a Metropolis-Hastings chain's columns."""
        return [name for role in ("sampled", *_DERIVED_ROLES) for name in self._with_role(role)]

    def nested_columns(self) -> list[str]:
        """Their order in the file that ``montepython info`` makes of nested samples."""
        return self._with_role("sampled", "derived")

    def defines(self, names: Sequence[str]) -> bool:
        """Whether all the names of a ``.paramnames`` file are parameters of this run."""
        return all(_getdist_spelling(name) in self._parameters for name in names)

    def check_order(self, names: Sequence[str], paramnames: Path) -> None:
        """Refuse a ``.paramnames`` file that puts one of the parameters in another column."""
        columns = self.markov_columns()
        for index, name in enumerate(map(_getdist_spelling, names)):
            if name in columns and columns.index(name) != index:
                raise InputError(
                    f"{paramnames} and {self.path} put {name} in different columns. Restore the "
                    "files as MontePython wrote them."
                )

    def setup(self, columns: Sequence[str], *, markov: bool) -> Setup:
        """The set-up for sample files that hold ``columns``.

        It has no priors, because MontePython's likelihoods add Gaussian ones of their own.
        """
        columns = [_getdist_spelling(name) for name in columns]
        parameters = self._parameters
        fixed = self._class_arguments | {n: parameters[n].start for n in self._with_role("fixed")}
        fixed = {name: value for name, value in fixed.items() if name not in columns}
        names = standard_names(dict.fromkeys((*columns, *fixed), ()))
        sampled = [name for name in columns if parameters[name].role == "sampled"]
        return Setup(
            columns=tuple(names[name] for name in columns),
            sampled=tuple(names[name] for name in sampled),
            fixed={names[name]: value for name, value in fixed.items()},
            limits={names[name]: parameters[name].limits for name in sampled},
            scales={names[n]: parameters[n].scale for n in columns if parameters[n].scale != 1},
            likelihoods=self._experiments,
            has_ttteee=not self._experiments or any("TTTEEE" in e for e in self._experiments),
            markov=markov,
        )


def _getdist_spelling(name: str) -> str:
    """A name as MontePython writes it to ``.paramnames``: 100*theta_s becomes 100theta_s."""
    return re.sub(r"[$*&]", "", name)


def _parameter(text: str, what: str) -> _Parameter:
    match _value(text):
        case [float(start), low, high, float(step), float(scale), str(role), *_] if scale > 0:
            if role not in _DERIVED_ROLES:
                role = "sampled" if step else "fixed"
            # Both None and -1 stand for no limit.
            low, high = (
                end * scale if isinstance(end, float) and end != -1 else None for end in (low, high)
            )
            # What a likelihood derives is stored as it is, whatever its scale.
            scale = 1.0 if role == "derived_lkl" else scale
            return _Parameter(start * scale, (low, high), scale, role)
    raise InputError(
        f"{what} should be [start, minimum, maximum, step, scale, 'role'], with a positive scale. "
        "Write its numbers out there."
    )


def _value(text: str) -> Any:
    """A number, string or list of them, with plain arithmetic done. None for anything else."""
    try:
        return _node_value(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, ValueError, ArithmeticError, RecursionError):
        return None


def _node_value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return float(number)
        case ast.Constant(value=str(word)):
            return word
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_node_value(item) for item in items]
        case ast.UnaryOp():
            operands = [_node_value(node.operand)]
        case ast.BinOp():
            operands = [_node_value(node.left), _node_value(node.right)]
        case _:
            return None
    if type(node.op) in _ARITHMETIC and all(isinstance(x, float) for x in operands):
        return _ARITHMETIC[type(node.op)](*operands)
    return None
