"""The ``ptecol`` command."""

import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ptecol.cli.arguments import build_parser
from ptecol.core.errors import DataError, DataWarning, FitWarning, ModelError
from ptecol.core.garbage import collecting_seldom
from ptecol.core.text import printable


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. A user's mistake gets one message."""
    options = build_parser().parse_args(argv)
    # Imported only now, so that --help and a mistyped flag are answered at once.
    # And inspect does without PyMC.
    module = {"inspect": "inspection.command", "study": "studies"}.get(options.command, "commands")
    with collecting_seldom():
        commands = importlib.import_module(f"ptecol.cli.{module}")

    with warnings.catch_warnings():
        warnings.showwarning = _show_plainly
        for ours in (DataWarning, FitWarning):
            warnings.simplefilter("always", ours)
        # Four lines on installing PyTensor, about products too small for it to matter.
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        try:
            getattr(commands, options.command.replace("-", "_"))(options)
        except (DataError, ModelError, OSError) as error:
            _tell(" ".join([f"error: {error}", *getattr(error, "__notes__", [])]))
            return 1
        except KeyboardInterrupt:
            _tell("stopped")
            return 130
    return 0


def _show_plainly(message: Warning | str, *_: Any, **__: Any) -> None:
    _tell(f"warning: {message}")


def _tell(message: str) -> None:
    print(printable(f"ptecol: {message}"), file=sys.stderr)
