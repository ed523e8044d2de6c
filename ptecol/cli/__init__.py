"""The ``ptecol`` command."""

import io
import pkgutil
import sys
import warnings
from collections.abc import Sequence

from ptecol.cli.arguments import build_parser
from ptecol.core.errors import DataError, DataWarning, FitWarning, ModelError
from ptecol.core.garbage import collecting_seldom
from ptecol.core.text import printable
from ptecol.families.registry import FAMILIES, register_installed


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. A user's mistake gets one message."""
    argv = sys.argv[1:] if argv is None else argv
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A Windows pipe lacks most letters. Python spells those out on stderr already.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Other packages take 20 ms to search, which these commands have no need of.
    usual = [["-h"], ["--help"], ["--version"], *(["fit", x.command] for x in FAMILIES.values())]
    if list(argv[:2]) not in usual:
        register_installed()
    options = build_parser().parse_args(argv)
    # Imported only now, so that --help and a mistyped flag are answered at once.
    with collecting_seldom():
        run = pkgutil.resolve_name(options.run)

    with warnings.catch_warnings():
        warnings.showwarning = _show_plainly
        for ours in (DataWarning, FitWarning):
            warnings.simplefilter("always", ours)
        # Four lines on installing PyTensor, about products too small for it to matter.
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        try:
            run(options)
        except (DataError, ModelError, OSError) as error:
            _tell(" ".join([f"error: {error}", *getattr(error, "__notes__", [])]))
            return 1
        except KeyboardInterrupt:
            _tell("stopped")
            return 130
    return 0


def _show_plainly(message: Warning | str, *_: object, **__: object) -> None:
    _tell(f"warning: {message}")


def _tell(message: str) -> None:
    print(printable(f"ptecol: {message}"), file=sys.stderr)
