"""Keep each survey's description inside its fit, as arrays and JSON.

The group ``ptecol`` has the attribute ``surveys``: JSON in which every large array is replaced
by the name of a variable in that group. Nothing in it is ever evaluated or unpickled.
"""

import dataclasses
import json
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

import ptecol
from ptecol.core.errors import DataError, ModelError
from ptecol.core.fits import Fit, groups_of
from ptecol.data import surveys
from ptecol.families.registry import FAMILIES
from ptecol.families.survey_model import SurveyModel
from ptecol.individuals.covariates import ChangingCovariate, FactorModel, NumberModel
from ptecol.individuals.likelihood import Individuals, Shift
from ptecol.parameters.design import Design
from ptecol.parameters.linear import LinearTerm
from ptecol.parameters.parameter import Parameter
from ptecol.parameters.random_terms import GroupTerm, Smooth
from ptecol.parameters.recorded import Levels, RecordedPredictor, RecordedPrior
from ptecol.storage.migrations import migrate, migrate_parameter

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

GROUP = "ptecol"
FORMAT_VERSION = 2
# The records that a survey's description may hold, by their names in a file.
RECORDS = {
    "parameter": Parameter,
    "prior": RecordedPrior,
    "predictor": RecordedPredictor,
    "design": Design,
    "levels": Levels,
    "linear term": LinearTerm,
    "group term": GroupTerm,
    "smooth": Smooth,
    "individuals": Individuals,
    "shift": Shift,
    "factor model": FactorModel,
    "number model": NumberModel,
    "changing covariate": ChangingCovariate,
}
SURVEYS = {
    name: getattr(surveys, name)
    for name in (
        "Histories",
        "BatchMarks",
        "Counts",
        "Recoveries",
        "SiteCaptures",
        "SpatialCaptures",
    )
}


def record(models: Sequence[SurveyModel]) -> xr.Dataset:
    arrays: dict[str, np.ndarray] = {}
    text = json.dumps([_encode(model, arrays) for model in models])
    # ArviZ 0 drops a group without variables, as that of a model without a survey would be.
    arrays = arrays or {"placeholder": np.zeros(1)}
    return xr.Dataset(
        {
            name: ([f"{name}_dim_{k}" for k in range(values.ndim)], values)
            for name, values in arrays.items()
        },
        attrs={
            "format_version": FORMAT_VERSION,
            "versions": json.dumps(versions()),
            "surveys": text,
        },
    )


def versions() -> dict[str, str]:
    names = ("pymc", "pytensor", "arviz", "nutpie", "numba", "numpy")
    return {"ptecol": ptecol.__version__, **{name: version(name) for name in names}}


def was_stopped(idata: Fit) -> bool:
    """Whether Ctrl-C ended the fit before it had all its draws."""
    return "stopped" in groups_of(idata)[GROUP].attrs


def survey_models(idata: Fit) -> list[SurveyModel]:
    """The descriptions of a fit's surveys."""
    dataset = groups_of(idata).get(GROUP)
    if dataset is None:
        raise ModelError(
            "These draws do not say which model they come from. After a bare pm.sample(), "
            "call ptecol.complete(idata, model) first."
        )
    try:
        _check_format(dataset)
        return [_decode(node, dataset) for node in json.loads(dataset.attrs["surveys"])]
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise DataError(
            f"This fit's record of its model cannot be read ({error}). It is damaged, or comes "
            "from a newer ptecol: if so, upgrade. If its family is another package's, install that."
        ) from None


def _check_format(dataset: xr.Dataset) -> None:
    found = dataset.attrs["format_version"]
    if found > FORMAT_VERSION:
        raise DataError(
            f"This fit has format {found}, and this ptecol reads formats up to {FORMAT_VERSION}. "
            "Upgrade ptecol."
        )


def _encode(value: object, arrays: dict[str, np.ndarray]) -> object:
    """Plain JSON as it is, and all else as an object with one key that names its kind."""

    def each(items: Iterable[tuple[object, object]]) -> list[list[object]]:
        return [[key, _encode(item, arrays)] for key, item in items]

    match value:
        case SurveyModel():
            return {"model": [value.family, each(_fields(value))]}
        case _ if kinds := [name for name, known in RECORDS.items() if type(value) is known]:
            return {kinds[0]: each(_fields(cast("DataclassInstance", value)))}
        case surveys.Survey() | surveys.SiteCaptures() | surveys.SpatialCaptures():
            return {"survey": [type(value).__name__, each(value.arguments().items())]}
        case pd.DataFrame():
            return {"table": [len(value), each(value.items())]}
        case pd.Series():
            return _encode_column(value, arrays)
        case np.ndarray():
            return _encode_array(value, arrays)
        case dict():
            return {"dict": each(value.items())}
        case list() | tuple():
            return [_encode(item, arrays) for item in value]
    return value


def _fields(value: "DataclassInstance") -> list[tuple[str, object]]:
    return [(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)]


def _encode_column(column: pd.Series, arrays: dict[str, np.ndarray]) -> object:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufbM":
        return _encode_array(column.to_numpy(), arrays)
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    codes, levels = (column.cat.codes, column.cat.categories) if categorical else column.factorize()
    plain = [x if isinstance(x, str | int | float) else str(x) for x in levels.tolist()]
    kind = "ordered" if categorical and column.cat.ordered else "column"
    return {kind: [_encode_array(np.asarray(codes), arrays), plain, categorical]}


def _encode_array(values: np.ndarray, arrays: dict[str, np.ndarray]) -> object:
    if values.dtype.kind in "UM" or values.size == 0:
        return {"inline": [values.dtype.str, values.shape, values.astype(str).ravel().tolist()]}
    name = f"array_{len(arrays)}"
    arrays[name] = values
    return {"array": name}


def _decode(node: object, dataset: xr.Dataset) -> Any:  # noqa: ANN401 (as in JSON)
    """The inverse of `_encode`. The file decides what type it gives."""
    if isinstance(node, list):
        return [_decode(item, dataset) for item in node]
    if not isinstance(node, dict):
        return node
    ((kind, content),) = node.items()
    content = _decode(content, dataset)
    match kind:
        case "model":
            family, version = content[0], int(dataset.attrs["format_version"])
            return FAMILIES[family].survey_model.restore(migrate(family, dict(content[1]), version))
        case "parameter":
            return Parameter(**migrate_parameter(dict(content)))
        case _ if kind in RECORDS:
            return RECORDS[kind](**dict(content))
        case "survey":
            return SURVEYS[content[0]](**dict(content[1]))
        case "table":
            return pd.DataFrame(dict(content[1]), index=range(content[0]))
        case "column" | "ordered":
            column = pd.Categorical.from_codes(content[0], content[1], kind == "ordered")
            return column if content[2] else column.astype(object)
        case "inline":
            return np.array(content[2], dtype=content[0]).reshape(content[1])
        case "array":
            return dataset[content].to_numpy()
    return dict(content)
