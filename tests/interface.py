"""The public interface as text. Run `python -m tests.interface` to pin it after an addition."""

import argparse
import dataclasses
import importlib
import inspect
import re
from pathlib import Path

from ptecol.cli.arguments import build_parser

MODULES = (
    "ptecol",
    "ptecol.simulate",
    "ptecol.plots",
    "ptecol.trees",
    "ptecol.elicit",
    "custom_steps",
)
PINNED = Path(__file__).with_suffix(".txt")
# What the manual names, beside the attributes in each class's docstring.
NAMED = {
    "Survey": ("n_animals", "n_occasions", "times", "time_unit", "secondaries"),
    "Calibration": ("p_value", "passed"),
    "Clusters": ("sizes",),
    "Ranking": ("best",),
    "Tree": ("draw", "splits"),
    "HDDPDensity": ("density", "occupied"),
    "OptionalTree": ("rates", "shares", "survival"),
    "Window": ("rectangle",),
}


def public(module):
    found = importlib.import_module(module)
    values = {name: getattr(found, name) for name in sorted(found.__all__)}
    return {name: value for name, value in values.items() if not inspect.ismodule(value)}


def _signature(value):
    """Without annotations, which differ between versions of Python."""
    if inspect.isclass(value):
        own = (
            vars(each).get(x)
            for each in value.__mro__
            if _is_ours(each)
            for x in ("__init__", "__new__")
        )
        method = next(filter(None, own), None)
        if method is None:
            return ""
        parameters = list(inspect.signature(method).parameters.values())[1:]
    else:
        parameters = inspect.signature(value).parameters.values()
    public = (each for each in parameters if not each.name.startswith("_"))
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in public]))


def _is_ours(kind):
    return kind.__module__.startswith(("ptecol", "custom_steps"))


def _members(kind):
    """Those that its docstring or the manual names."""
    ours = [each for each in kind.__mro__ if _is_ours(each)]
    names = {name for each in ours for name in vars(each)}
    names |= {x for each in ours for x in re.findall(r"self\.(\w+)", inspect.getsource(each))}
    names |= {x.name for x in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    described = set(re.findall(r"^ *(\w[\w, ]*) : ", kind.__doc__ or "", re.MULTILINE))
    named = {name for line in described for name in line.split(", ")}
    named |= {name for each in ours for name in NAMED.get(each.__name__, ())}
    return sorted(name for name in names & named if not name.startswith("_"))


def _commands(parser, path):
    yield " ".join(
        [path, *sorted(flag for each in parser._actions for flag in each.option_strings)]
    )
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in sorted(action.choices.items()):
                yield from _commands(command, f"{path} {name}")


def lines():
    for module in MODULES:
        for name, value in public(module).items():
            yield f"{module}.{name}{_signature(value)}"
            if inspect.isclass(value) and "Step" not in name and _members(value):
                yield "    " + " ".join(_members(value))
    yield from _commands(build_parser(), "$ ptecol")


if __name__ == "__main__":
    PINNED.write_text("\n".join(lines()) + "\n", encoding="utf-8")
