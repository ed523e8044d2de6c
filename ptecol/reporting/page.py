"""Gather the report's answers, checks and figures, and write its page."""

import base64
import io
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import jinja2
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ptecol.analysis import diagnostics, goodness
from ptecol.analysis.comparison import waic
from ptecol.analysis.influence import dependences
from ptecol.analysis.names import name_of
from ptecol.analysis.prediction import lacks_prediction
from ptecol.analysis.summaries import (
    AT_BOUND,
    PRIOR_DECIDES,
    RESTS_ON,
    prior_variable,
    summary,
    with_repeats,
)
from ptecol.core.errors import ModelError
from ptecol.core.files import PathLike, atomic_path
from ptecol.core.fits import Fit, groups_of
from ptecol.core.text import p_text, plural
from ptecol.families.survey_model import Discrepancy
from ptecol.parameters.places import FACTORS
from ptecol.parameters.predictor import is_covariate_note
from ptecol.plots.effects import draw_effect
from ptecol.plots.figures import draw_checks, draw_priors, draw_variables
from ptecol.plots.view import FitView, SurveyView, unprefixed
from ptecol.reporting.methods import methods_and_references
from ptecol.reporting.sections import decimals, number, section_of
from ptecol.storage import records

DPI = 150
MAX_VARIABLES = 12


def rows_as_dates(view: FitView, table: pd.DataFrame) -> dict[str, str]:
    """The median and interval of each row of a summary that is a date."""
    found = {}
    for label, row in table.iterrows():
        if dates := view.date_axis_of(str(label).partition("[")[0]):
            median, lower, upper = (dates.date(row[key]) for key in ("median", "lower", "upper"))
            found[str(label)] = f"{median} ({lower} to {upper})"
    for part in view.parts:
        found |= {label: x for label, x in section_of(part).dates().items() if label in found}
    return found


def priors_on_curves(view: FitView, part: SurveyView) -> dict[str, str]:
    """The user's priors on a tree's settings, which the tree's own description leaves out."""
    found = {}
    for name in part.survey.nuisances():
        prior = part.survey.priors[name]
        if not prior.default and prior.quantiles is not None and prior.quantiles.shape[1] == 1:
            dates = view.date_axis_of(name)
            write = dates.date if dates else "{:.3g}".format
            median, lower, upper = map(write, prior.quantile([0.5, 0.025, 0.975])[:, 0])
            text = f"a median of {median} and 95% from {lower} to {upper}"
            found[f"prior on {unprefixed(name)}"] = text
    return found


@dataclass(frozen=True)
class Picture:
    """A PNG in base 64, and its width in inches."""

    title: str
    caption: str
    alt: str
    png: str
    width: float


def pictures(view: FitView, table: pd.DataFrame, tests: Sequence[Discrepancy]) -> Iterator[Picture]:
    """Every figure that has a meaning for this fit."""
    for part in view.parts:
        of = f" ({name_of(part.survey)})" if part.survey.prefix else ""
        for title, caption, alt, draw in section_of(part).charts():
            yield Picture(title + of, caption, alt, *_as_png(draw))
    yield from islice((x for part in view.parts for x in _effects(part)), MAX_VARIABLES)
    if names := view.default_variables():
        shown = names[:MAX_VARIABLES]
        caption = "The rates and other variables of the model."
        if any(view.posterior[name][0, 0].size == 1 for name in shown):
            caption += " A single value is drawn as a density, shaded over its 95% interval."
        if len(names) > len(shown):
            caption += f" These are the first {len(shown)} of {len(names)} variables."
        alt = f"Posterior estimates of {', '.join(shown)}. The summary table has the numbers."
        yield Picture("Parameters", caption, alt, *_as_png(draw_variables, view, shown))
    if names := _telling_priors(view, table)[:MAX_VARIABLES]:
        caption = (
            "The priors that were set for this fit, or that decide something. Where a posterior "
            "looks like its prior, the data added little. A narrower one may still owe that to "
            "another prior."
        )
        alt = f"The prior and the posterior of {', '.join(names)}."
        yield Picture("Priors and posteriors", caption, alt, *_as_png(draw_priors, view, names))
    if tests:
        caption = (
            "Each point is a posterior draw. Where the model fits, the points lie on both sides "
            "of the diagonal. Points below it are replicates that fit better than the data."
        )
        results = "; ".join(f"{test.name}, {p_text(test.p_value)}" for test in tests)
        alt = f"Scatter plots of the misfit of replicates against that of the data: {results}."
        yield Picture("Goodness of fit", caption, alt, *_as_png(draw_checks, tests))


def _effects(part: SurveyView) -> Iterator[Picture]:
    """One for each covariate of each formula, unless it only groups a random term."""
    for parameter, record in part.survey.predictors.items():
        if record.design is None or lacks_prediction(parameter, part.survey):
            continue
        for covariate in dict.fromkeys(
            x for x in record.design.parsed.regressors if x not in FACTORS
        ):
            title = f"Effect of {covariate} on {part.survey.prefix}{parameter}"
            caption = (
                "Other covariates are averaged over the data, and random effects are 0. Ticks "
                "under a curve mark the values in the data."
            )
            alt = f"The predicted {parameter} along {covariate}, with its 95% interval."
            # A term that is not plain arithmetic cannot be worked out at new values.
            with suppress(ModelError):
                yield Picture(
                    title, caption, alt, *_as_png(draw_effect, part, parameter, covariate)
                )


def _telling_priors(view: FitView, table: pd.DataFrame) -> list[str]:
    """The variables whose priors decide something, then the others that the user set."""
    priors, deciding = view.drawable_priors(), []
    if table["note"].str.startswith(RESTS_ON).any():
        resting = dependences(view.posterior, [part.survey for part in view.parts])
        deciding += [name for cause in resting.values() for name in cause.priors]
    noted = table.index[table["note"].isin([PRIOR_DECIDES, AT_BOUND])]
    deciding += filter(None, (prior_variable(label.partition("[")[0], priors) for label in noted))
    chosen = [name for name, prior in priors.items() if not prior.default]
    return [name for name in dict.fromkeys([*deciding, *chosen]) if name in priors]


def _as_png(draw: Callable[..., object], *arguments: object) -> tuple[str, float]:
    figure, file = Figure(), io.BytesIO()  # Unknown to pyplot, so that no notebook shows it.
    draw(figure, *arguments)
    figure.savefig(file, format="png", dpi=DPI, facecolor="white", metadata={"Software": None})
    return base64.b64encode(file.getvalue()).decode("ascii"), figure.get_figwidth()


def report(idata: Fit, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write a fit as one HTML page that needs no network and runs no script.

    The page gives the answer in plain words, then the reasons to trust or doubt it, the
    figures, the summary, WAIC, a methods paragraph, the model's choices, and the seed and versions.

    Parameters
    ----------
    idata
        A fit.
    path : str or Path
        The file to write, whole or not at all.
    overwrite : bool
        Whether to replace a file that exists.

    Returns
    -------
    Path
        The file written.

    Examples
    --------
    >>> histories, _ = ptecol.simulate.cjs(random_seed=1)
    >>> path = ptecol.report(ptecol.fit(ptecol.cjs(histories)), "report.html")
    """
    with atomic_path(path, overwrite=overwrite) as temporary:
        temporary.write_text(render(idata, summary(idata)), encoding="utf-8")
    return Path(path)


def render(idata: Fit, table: pd.DataFrame) -> str:
    """The page, for a caller that has the default summary already."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ptecol.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, plural=plural, p_text=p_text)
    tests = goodness.discrepancies(idata)
    return environment.get_template("report.html").render(_contents(idata, table, tests))


def _contents(idata: Fit, table: pd.DataFrame, tests: list[Discrepancy]) -> dict[str, object]:
    view, groups = FitView.of(idata), groups_of(idata)
    record = groups[records.GROUP].attrs
    return {
        "title": " and ".join(dict.fromkeys(part.survey.title for part in view.parts)) or "Model",
        "surveys": [
            {
                "name": name_of(part.survey),
                "model": part.survey,
                "section": (section := section_of(part)),
                "answers": section.answers(with_repeats(table, view.posterior, [part.survey])),
                "choices": part.survey.choices | priors_on_curves(view, part),
            }
            for part in view.parts
        ],
        "findings": diagnostics.findings(idata, table),
        "convergence": _convergence(groups, table),
        "tests": goodness.tabulate(tests).reset_index().to_dict("records"),
        "pictures": list(pictures(view, table, tests)),
        "rows": [_row_in_text(name, row) for name, row in table.iterrows()],
        "dates": rows_as_dates(view, table),
        "methods": methods_and_references(idata, table),
        "waic": waic(idata) if view.parts else None,
        "seed": record.get("random_seed"),
        "settings": json.loads(record.get("settings", "{}")),
        "versions": json.loads(record["versions"]),
    }


def _convergence(groups: dict[str, xr.Dataset], table: pd.DataFrame) -> list[tuple[str, str, str]]:
    """Each figure's name, its value, and what it should be."""
    sizes, stats = groups["posterior"].sizes, groups.get("sample_stats", xr.Dataset())
    fewest = table["ess_bulk"].min()
    rows = [
        ("Chains × draws", f"{sizes['chain']} × {sizes['draw']:,}", "2 chains or more"),
        ("Largest R-hat", number(table["r_hat"].max(), 3), f"at most {diagnostics.MAX_R_HAT}"),
        ("Fewest effective draws", number(fewest), f"at least {diagnostics.MIN_ESS}"),
    ]
    if "diverging" in stats:  # Only NUTS can diverge.
        rows.append(("Divergent draws", number(int(stats["diverging"].sum())), "none"))
    return rows


def _row_in_text(name: str, row: pd.Series) -> dict[str, object]:
    values = [number(row[key], decimals(row)) for key in ("mean", "sd", "median", "lower", "upper")]
    values += [number(row["ess_bulk"]), number(row["ess_tail"]), number(row["r_hat"], 3)]
    return {
        "name": name,
        "values": values,
        "note": row["note"],
        "labels": row["labels"],
        "is_warning": not is_covariate_note(row["note"]),
    }
