"""``ptecol study``: read a plan, run it, and write its tables."""

import runpy
import tomllib
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

import ptecol
from ptecol.cli.output import short_number, write_csv
from ptecol.core.errors import DataError, ModelError
from ptecol.core.files import atomic_paths
from ptecol.core.text import printable
from ptecol.data import readers
from ptecol.families.family import Family, resolve
from ptecol.families.registry import FAMILIES

TABLES = ("table", "estimates", "fits", "failures")
FLAGS = ("replicates", "random_seed", "workers", "draws", "tune", "chains", "target_accept")
SHOWN = [
    *("fits", "failed", "truth", "estimate", "bias"),
    *("rmse", "coverage", "width", "converged", "won"),
]
MOST_SHOWN = 60


def study(options: Namespace) -> None:
    plan, flags = _read_plan(options.plan), {key: getattr(options, key) for key in FLAGS}
    flags |= {"folder": options.out, "executor": options.scheduler}
    keywords = {"folder": "study", **plan.get("settings", {})}
    if options.scheduler or options.workers is not None:
        keywords |= {"executor": None, "workers": None}
    keywords |= {key: value for key, value in flags.items() if value is not None}
    keywords |= {"progressbar": False} if options.quiet else {}
    folder = Path(keywords["folder"])
    result = ptecol.study(plan["scenarios"], plan["models"], **keywords)
    paths = [*(folder / f"{name}.csv" for name in TABLES), folder / "study.png"]
    with atomic_paths(paths, overwrite=True) as (*tables, picture), warnings.catch_warnings():
        for name, path in zip(TABLES, tables, strict=True):
            write_csv(getattr(result, name).set_index("scenario"), path)
        warnings.filterwarnings("ignore", "Glyph")
        (figure := ptecol.plots.study(result)).savefig(picture, format="png", dpi=120)
        plt.close(figure)
    print(printable(f"{_in_text(result.table)}\nSaved in {folder}, as table.csv and study.png."))
    if result.stopped:
        raise KeyboardInterrupt
    if len(result.failures):
        raise ModelError(f"Some fits failed: see {folder / 'failures.csv'}.")


def _in_text(table: pd.DataFrame) -> str:
    judged = table[table["truth"].notna() | table["quantity"].isna()]
    table = (judged if judged["truth"].notna().any() else table).dropna(axis=1, how="all")
    is_single = ~table["quantity"].str.endswith("]", na=False)
    if len(table) > MOST_SHOWN and is_single.any():
        table = table[is_single]
    shown = table.set_index(["scenario", "model", "quantity"]).filter(SHOWN)
    return shown.to_string(float_format=short_number, na_rep="")


def _read_plan(path: Path) -> dict[str, Any]:
    if path.suffix not in (".toml", ".py"):
        raise DataError(f"{path}: a plan is a .toml file or a .py file.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no plan at {path}.")
    plan = runpy.run_path(str(path)) if path.suffix == ".py" else _read_toml(path)
    for key in (key for key in ("scenarios", "models") if not plan.get(key)):
        raise DataError(f"{path} has no {key}.")
    if not isinstance(plan.get("settings", {}), dict):
        raise DataError(f"{path}: settings must hold keywords of ptecol.study, by name.")
    return plan


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        plan = tomllib.loads(path.read_text("utf-8-sig"))
    except ValueError as error:
        raise DataError(f"{path} is not TOML: {error}") from None
    for key in plan.keys() - {"scenarios", "models", "settings"}:
        raise DataError(f"{path}: a plan has scenarios, models and settings, and no {key!r}.")
    for key, read in (("scenarios", partial(_scenario, path.parent)), ("models", _model)):
        tables = plan.get(key, {})
        if not (isinstance(tables, dict) and all(isinstance(x, dict) for x in tables.values())):
            raise DataError(f"{path}: write each of the {key} as a table, [{key}.NAME].")
        try:
            plan[key] = {name: read(dict(table)) for name, table in tables.items()}
        except (ModelError, TypeError) as error:
            raise DataError(f"{path}, in the {key}: {error}") from None
    return plan


def _scenario(folder: Path, keywords: dict[str, Any]) -> object:
    if "simulate" in keywords:
        if (family := _family(keywords.pop("simulate"))).simulate is None:
            raise ModelError(f"{family.name} has no simulator.")
        return partial(resolve(family.simulate), **keywords)
    reader, files = f"read_{keywords.pop('read', None)}", keywords.pop("file", None)
    if not (files and hasattr(readers, reader)):
        raise ModelError(
            f'each needs simulate = "{next(iter(FAMILIES))}", or read = "histories" and a file, or '
            "the like."
        )
    paths = [folder / file for file in ([files] if isinstance(files, str) else files)]
    return getattr(readers, reader)(*paths, **keywords)


def _model(keywords: dict[str, object]) -> object:
    return partial(_family(keywords.pop("factory", None)).factory, **keywords)


def _family(name: object) -> Family:
    if (key := str(name).replace("-", "_")) not in FAMILIES:
        raise ModelError(f"{name!r} is not a factory. They are {', '.join(FAMILIES)}.")
    return FAMILIES[key]
