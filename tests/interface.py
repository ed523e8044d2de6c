"""The public interface as text. Run `python -m tests.interface` to pin it after an addition."""

import argparse
import dataclasses
import importlib
import inspect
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
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def _is_ours(kind):
    return kind.__module__.startswith(("ptecol", "custom_steps"))


def _members(kind):
    names = {name for each in kind.__mro__ if _is_ours(each) for name in vars(each)}
    names |= {x.name for x in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return sorted(name for name in names if not name.startswith("_"))


def _commands(parser, path):
    yield " ".join(
        [path, *sorted(flag for each in parser._actions for flag in each.option_strings)]
    )
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                yield from _commands(command, f"{path} {name}")


def lines():
    for module in MODULES:
        for name, value in public(module).items():
            yield f"{module}.{name}{_signature(value)}"
            if module == "ptecol" and inspect.isclass(value) and _members(value):
                yield "    " + " ".join(_members(value))
    yield from _commands(build_parser(), "$ ptecol")


if __name__ == "__main__":
    PINNED.write_text("\n".join(lines()) + "\n", encoding="utf-8")
