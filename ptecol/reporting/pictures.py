"""The report's figures, with their captions and their descriptions for screen readers."""

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ptecol.analysis.choosing import name_of
from ptecol.analysis.influence import dependences
from ptecol.analysis.summaries import AT_BOUND, PRIOR_DECIDES, RESTS_ON, prior_variable
from ptecol.families.discrepancy import Discrepancy, p_text
from ptecol.plots.checks import draw_checks
from ptecol.plots.priors import draw_priors, drawable_priors
from ptecol.plots.variables import default_variables, draw_variables
from ptecol.plots.view import View
from ptecol.reporting.component_pictures import component_pictures
from ptecol.reporting.population_pictures import population_pictures
from ptecol.reporting.spatial_pictures import spatial_pictures
from ptecol.reporting.stopover_pictures import stopover_pictures
from ptecol.reporting.visit_pictures import visit_pictures

DPI = 150
MAX_VARIABLES = 12
KINDS = (
    population_pictures,
    component_pictures,
    visit_pictures,
    stopover_pictures,
    spatial_pictures,
)


@dataclass(frozen=True)
class Picture:
    """A PNG in base 64, and its width in inches."""

    title: str
    caption: str
    alt: str
    png: str
    width: float


def pictures(view: View, table: pd.DataFrame, tests: Sequence[Discrepancy]) -> Iterator[Picture]:
    """Every figure that has a meaning for this fit."""
    for part in view.parts:
        of = f" ({name_of(part.survey)})" if part.survey.prefix else ""
        for title, caption, alt, draw in (sketch for kind in KINDS for sketch in kind(part)):
            yield Picture(title + of, caption, alt, *_render(draw))
    if names := default_variables(view):
        shown = names[:MAX_VARIABLES]
        caption = "The rates and other variables of the model."
        if any(view.posterior[name][0, 0].size == 1 for name in shown):
            caption += " A single value is drawn as a density, shaded over its 95% interval."
        if len(names) > len(shown):
            caption += f" These are the first {len(shown)} of {len(names)} variables."
        alt = f"Posterior estimates of {', '.join(shown)}. The summary table has the numbers."
        yield Picture("Parameters", caption, alt, *_render(draw_variables, view, shown))
    if names := _telling_priors(view, table)[:MAX_VARIABLES]:
        caption = (
            "The priors that were set for this fit, or that decide something. Where a posterior "
            "looks like its prior, the data added little. A narrower one may still owe that to "
            "another prior."
        )
        alt = f"The prior and the posterior of {', '.join(names)}."
        yield Picture("Priors and posteriors", caption, alt, *_render(draw_priors, view, names))
    if tests:
        caption = (
            "Each point is a posterior draw. Where the model fits, the points lie on both sides "
            "of the diagonal. Points below it are replicates that fit better than the data."
        )
        results = "; ".join(f"{test.name}, {p_text(test.p_value)}" for test in tests)
        alt = f"Scatter plots of the misfit of replicates against that of the data: {results}."
        yield Picture("Goodness of fit", caption, alt, *_render(draw_checks, tests))


def _telling_priors(view: View, table: pd.DataFrame) -> list[str]:
    """The variables whose priors decide something, then the others that the user set."""
    priors, deciding = drawable_priors(view), []
    if table["note"].str.startswith(RESTS_ON).any():
        resting = dependences(view.posterior, [part.survey for part in view.parts])
        deciding += [name for cause in resting.values() for name in cause.priors]
    noted = table.index[table["note"].isin([PRIOR_DECIDES, AT_BOUND])]
    deciding += filter(None, (prior_variable(label.partition("[")[0], priors) for label in noted))
    chosen = [name for name, prior in priors.items() if not prior.default]
    return [name for name in dict.fromkeys([*deciding, *chosen]) if name in priors]


def _render(draw: Callable[..., None], *arguments: Any) -> tuple[str, float]:
    figure, file = Figure(), io.BytesIO()  # Unknown to pyplot, so that no notebook shows it.
    draw(figure, *arguments)
    figure.savefig(file, format="png", dpi=DPI, facecolor="white", metadata={"Software": None})
    return base64.b64encode(file.getvalue()).decode("ascii"), figure.get_figwidth()
