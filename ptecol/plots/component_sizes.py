"""The numbers of animals in each component, over time and by period."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ptecol.analysis.period_sizes import confounded_stretches, count_in_stretches
from ptecol.analysis.stretches import Stretches
from ptecol.plots import scales
from ptecol.plots.canvas import PANEL_HEIGHT, panels, plain, set_title
from ptecol.plots.marks import draw_along
from ptecol.plots.sizes import abundance_by_period, scale_counts, size_estimates
from ptecol.plots.view import TIMES, SurveyView, places_of


def draw_component_abundance(figure: Figure, part: SurveyView) -> None:
    part = part.by_component
    estimates = abundance_by_period(part, ["component_abundance"])
    label = "Animals present" + ", median" * part.long_tailed
    (ax,) = panels(figure, [(1, 4.0)])
    draw_along(ax, estimates, "period", label, part.schedule)
    set_title(ax, f"{part.survey.prefix}abundance by component")
    scale_counts(ax, part, estimates)


def draw_superpopulation(figure: Figure, part: SurveyView, by: Any) -> None:
    """The total, and under it the components if there are several."""
    stretches = Stretches.of(part.schedule, by)
    draws = count_in_stretches(part.posterior, part.survey, stretches)
    flags = confounded_stretches(part.posterior, part.survey, stretches)
    titles = {"superpopulation": "superpopulation"}
    if draws.sizes.get("component", 1) > 1:
        titles["component_superpopulation"] = "superpopulation by component"
        part = part.by_component
    names, label = (
        scales.tick_labels(stretches.labels.to_numpy()),
        "Animals" + ", median" * part.long_tailed,
    )
    axes = panels(figure, [(1, PANEL_HEIGHT + 0.5)] * len(titles))
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        places = places_of(draws[name])
        places["period"] = pd.factorize(places["period"])[0]
        values = draws[name].to_numpy().reshape(-1, len(places))
        estimates = size_estimates(
            part, places, values, flags[name.removesuffix("superpopulation")]
        )
        draw_along(ax, estimates, "period", label, None)
        set_title(ax, part.survey.prefix + title)
        if not ax.images:
            ax.set_xlim(-0.5, len(names) - 0.5)
        scales.mark_levels(ax.xaxis, names, scales.CHARACTERS_ACROSS)
        ax.set_xlabel(_axis_label(part, by))
        scale_counts(ax, part, estimates)


def _axis_label(part: SurveyView, by: Any) -> str:
    if not isinstance(by, str) or by == "study":
        return ""
    if by in part.schedule.occasion_covariates:
        return plain(by, 40)
    return scales.factor_label(by, part.schedule) if by in TIMES else by.capitalize()
