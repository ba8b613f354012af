"""The public interface as lines of text, one for each fact that a user's program may rely on."""

import argparse
import dataclasses
import inspect
from typing import get_args

from cobaya.theories.cosmo import BoltzmannBase
from pydantic import BaseModel

import datagen
import mflikeplik
from datagen.cli import _parser as datagen_parser
from mflikeplik.cli import _parser as mflikeplik_parser

# These say how Cobaya runs a component, or what it found out, and not what the component does.
_NOT_OPTIONS = ("params", "prior", "version", "speed", "renames")
# A Run is a handle for the stages. This is what it tells of itself.
RUN_ATTRIBUTES = ("config", "inputs", "out", "layout", "maps", "fields", "nside", "efforts")


def public_objects():
    objects = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (mflikeplik, datagen, datagen.stages)
        for name in module.__all__
    }
    del objects["datagen.stages"]
    return objects


def describe():
    lines = []
    for name, value in public_objects().items():
        lines.append(name)
        if inspect.isfunction(value):
            lines += _arguments(name, value)
        elif issubclass(value, BaseModel):
            lines += _config_keys("config key ", value)
        elif value is not datagen.Run:
            lines += _members(name, value)
    for parser in (mflikeplik_parser(), datagen_parser()):
        lines += _flags(parser)
    return sorted(set(lines))


def _arguments(name, function):
    required = []
    for position, (argument, p) in enumerate(inspect.signature(function).parameters.items()):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            yield f"{name} takes any {p.kind.description} arguments"
            continue
        yield f"{name}({argument})"
        if p.kind is p.POSITIONAL_OR_KEYWORD:
            yield f"{name}({argument}) at position {position}"
        if p.default is p.empty:
            required.append(argument)
        else:
            yield f"{name}({argument}) defaults to {p.default!r}"
    yield f"{name} requires {required}"


def _members(name, cls):
    if dataclasses.is_dataclass(cls) or issubclass(cls, tuple):
        yield from _arguments(name, cls)
    for base in cls.__mro__:
        if not base.__module__.startswith(("mflikeplik", "datagen")):
            yield f"{name} is a {base.__name__}"
            continue
        for member in vars(base):
            if not member.startswith("_") and not _is_cobayas_hook(cls, member):
                yield f"{name}.{member}"
                if inspect.isfunction(value := getattr(cls, member)):
                    yield from _arguments(f"{name}.{member}", value)
    if hasattr(cls, "get_defaults"):
        defaults = cls.get_defaults()
        for option in defaults.keys() - _NOT_OPTIONS:
            yield f"{name} option {option} defaults to {defaults[option]!r}"
        yield from (f"{name} option {option}" for option in defaults)
        yield from (f"{name} parameter {p}" for p in defaults.get("params") or ())


def _is_cobayas_hook(cls, member):
    """What Cobaya calls on any component. A Boltzmann code's own methods are for users."""
    bases = [b for b in cls.__mro__ if b.__module__[:6] == "cobaya" and b is not BoltzmannBase]
    return any(member in vars(base) for base in bases)


def _config_keys(prefix, section):
    for key, option in section.model_fields.items():
        yield prefix + key
        if not option.is_required():
            yield f"{prefix}{key} is optional"
        pending = [option.annotation]
        while pending:
            part = pending.pop()
            if inspect.isclass(part) and not get_args(part) and issubclass(part, BaseModel):
                yield from _config_keys(f"{prefix}{key}.", part)
            elif isinstance(part, str | int):
                yield f"{prefix}{key} takes {part!r}"
            pending += get_args(part)


def _flags(parser):
    required = []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from _flags(command)
            continue
        for flag in action.option_strings or [action.metavar or action.dest]:
            yield f"{parser.prog} {flag} takes {action.nargs}, by default {action.default}"
            yield from (f"{parser.prog} {flag} {choice}" for choice in action.choices or ())
            required += [flag] * action.required
    yield f"{parser.prog} requires {required}"
