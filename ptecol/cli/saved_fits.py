"""The commands that take a saved fit towards a paper: predictions, their figure, and a table."""

import itertools
from argparse import Namespace
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import ptecol
from ptecol.cli.output import short_number, write_csv
from ptecol.core.errors import ModelError
from ptecol.core.files import atomic_path
from ptecol.core.text import printable

DPI = 300


def predict(options: Namespace) -> None:
    values = dict(options.at)
    if len(values) < len(options.at):
        raise ModelError("Name each covariate once, with all its values, as in rain=600,800.")
    new = pd.DataFrame(itertools.product(*values.values()), columns=list(values))
    idata = ptecol.load(options.fit)
    table = ptecol.predict(idata, options.parameter, new, prob=options.prob, name=options.name)
    if options.out is None:
        print(printable(table.to_string(index=False, float_format=short_number)))
        return
    with atomic_path(options.out, overwrite=options.overwrite) as path:
        write_csv(table.set_index(table.columns[0]), path)


def effect(options: Namespace) -> None:
    suffix = options.out.suffix.lower().removeprefix(".")
    if suffix not in ("png", "pdf", "svg"):
        raise ModelError(f"--out must end in .png, .pdf or .svg, but is {options.out}.")
    plt.switch_backend("agg")
    with atomic_path(options.out, overwrite=options.overwrite) as path:
        arguments = ptecol.load(options.fit), options.parameter, options.covariate
        figure = ptecol.plots.effect(*arguments, by=options.by, name=options.name)
        figure.savefig(path, format=suffix, dpi=DPI)
    plt.close(figure)


def table(options: Namespace) -> None:
    out: Path | None = options.out
    if out is not None and out.suffix.lower() not in (".csv", ".tex", ".html"):
        raise ModelError(f"--out must end in .csv, .tex or .html, but is {out}.")
    found = ptecol.table(ptecol.load(options.fit), options.variables or None, prob=options.prob)
    if out is None:
        print(printable(found.to_string()))
        return
    with atomic_path(out, overwrite=options.overwrite) as path:
        if out.suffix.lower() == ".csv":
            write_csv(found, path)
        else:
            text = found.to_latex(escape=True) if out.suffix.lower() == ".tex" else found.to_html()
            path.write_text(text, encoding="utf-8")
