"""A fit's results as text for the terminal."""

import textwrap

import pandas as pd

from ptecol.analysis.membership import lacks_rivals
from ptecol.analysis.rows import row_labels
from ptecol.analysis.spatial import lacks_rival_species
from ptecol.analysis.summaries import shared_rows
from ptecol.core.compat import Fit
from ptecol.plots.view import SurveyView, View
from ptecol.reporting.answers import classification, rivalry
from ptecol.reporting.seasons import SeasonTable, lead, season_table, splits_in_words
from ptecol.reporting.times import rows_as_dates

COLUMNS = 100


def results_in_text(idata: Fit, table: pd.DataFrame) -> str:
    """The summary, less what a table of seasons tells better; then that table, and its gist."""
    view = View.of(idata)
    table = table.drop([row for part in view.parts for row in _by_series(part)], errors="ignore")
    dates = [f"{name} as a date: {text}" for name, text in rows_as_dates(view, table).items()]
    blocks = [_readable(table) if len(table) else "", _legend(view, table), "\n".join(dates)]
    for part in view.parts:
        if seasons := season_table(part):
            words = [*seasons.footnotes, *lead(part), splits_in_words(part)]
            blocks += [_seasons(seasons), *(textwrap.fill(text, COLUMNS) for text in words)]
        if not lacks_rival_species(part.survey):
            answer = rivalry(part)
            rows = (
                f"{x.place}: {x.estimate}" + f" ({x.interval})" * bool(x.interval)
                for x in answer.values
            )
            blocks.append("\n".join([answer.meaning, *rows]))
        if not lacks_rivals(part.survey):
            blocks.append(textwrap.fill(_classes(part), COLUMNS))
    return "\n\n".join(filter(None, blocks)) + "\n"


def ranking_in_text(table: pd.DataFrame) -> str:
    """The descriptions go below the scores, so that both fit across a terminal."""
    scores = table.drop(columns=["description", "deviance", "parameters"])
    scores = scores.round(2).round({"superpopulation": 0})
    models = (f"{name:<4}{text}" for name, text in table["description"].items())
    text = scores.astype({"superpopulation": int}).to_string()
    return "\n".join([text, "", "Components, and what varies", *models, ""])


def _legend(view: View, table: pd.DataFrame) -> str:
    """What the labels in brackets are, which rows are shared, and how covariates were read."""
    lines, shown = [], {row.partition("[")[0] for row in table.index}
    for name, variable in view.posterior.data_vars.items():
        dims = [str(dim) for dim in variable.dims if dim not in ("chain", "draw")]
        if name in shown and dims and not dims[0].endswith(("_term", "_cell")):
            lines.append(f"{name}[{', '.join(dims)}]")
    lines = [textwrap.fill(f"Labels: {'; '.join(lines)}", COLUMNS)] if lines else []
    lines += [f"{row} holds for {text}" for row, text in shared_rows(table).items()]
    for part in view.parts:
        for keyword, predictor in part.survey.predictors.items():
            read = predictor.covariates.items()
            lines += [f"The covariate {name} in {keyword} is {text}" for name, text in read]
    return "\n".join(lines)


def _classes(part: SurveyView) -> str:
    answer = classification(part)
    return f"{answer.remark} {answer.values[0].interval}."


def _by_series(part: SurveyView) -> list[str]:
    """The rows that are in the table of seasons."""
    names = [*part.seasons.events, "superpopulation", "mean_stay"] if part.seasons else []
    return [row for name in names for row in row_labels(part.posterior[part.survey.prefix + name])]


def _seasons(table: SeasonTable) -> str:
    """Each interval goes under its median, so that the table fits across a terminal."""
    lines = [table.headings]
    for name, cells in table.rows.items():
        lines.append([name, *(cell.median + cell.mark for cell in cells)])
        lines.append(["", *(f"{cell.lower}–{cell.upper}" for cell in cells)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    rows = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    return "\n".join(["Each season: medians, over their 95% intervals", *rows])


def _readable(table: pd.DataFrame) -> str:
    def estimate(value: float) -> str:
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"

    values = table[["mean", "sd", "median", "lower", "upper"]]
    # A tree gives an empty interval chances such as 1e-200, which are no different from 0.
    shown = values.mask(values.abs().lt(table["sd"] / 1000, axis=0), 0).map(estimate)
    shown.columns = ["mean", "sd", "median", "2.5%", "97.5%"]
    shown["ess_bulk"] = table["ess_bulk"].map("{:.0f}".format, na_action="ignore")
    shown["r_hat"] = table["r_hat"].map("{:.3f}".format, na_action="ignore")
    if (table["note"] != "").any():
        shown["note"] = table["note"]
    return shown.to_string(na_rep="")
