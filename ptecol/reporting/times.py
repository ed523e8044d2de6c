"""Variables that are times, in words that need no knowledge of the model's time axis."""

import pandas as pd

from ptecol.plots.rulers import date_ruler
from ptecol.plots.view import SurveyView, View, unprefixed
from ptecol.reporting.seasons import event_cells


def rows_as_dates(view: View, table: pd.DataFrame) -> dict[str, str]:
    """The median and interval of each row of a summary that is a date."""
    found = {}
    for label, row in table.iterrows():
        if ruler := date_ruler(view, str(label).partition("[")[0]):
            median, lower, upper = (ruler.date(row[key]) for key in ("median", "lower", "upper"))
            found[str(label)] = f"{median} ({lower} to {upper})"
    # Years share a ruler, which is a day out after 29 February. Events have their own year's dates.
    for part in view.parts:
        if part.seasons and part.seasons.origins is not None:
            for (series, event), cell in event_cells(part).items():
                if (label := f"{part.survey.prefix}{event}[{series}]") in found:
                    found[label] = str(cell)
    return found


def priors_on_curves(view: View, part: SurveyView) -> dict[str, str]:
    """The user's priors on a tree's settings, which the tree's own description leaves out."""
    found = {}
    for name in part.survey.nuisances():
        prior = part.survey.priors[name]
        if not prior.default and prior.quantiles is not None and prior.quantiles.shape[1] == 1:
            ruler = date_ruler(view, name)
            write = ruler.date if ruler else "{:.3g}".format
            median, lower, upper = map(write, prior.quantile([0.5, 0.025, 0.975])[:, 0])
            text = f"a median of {median} and 95% from {lower} to {upper}"
            found[f"prior on {unprefixed(name)}"] = text
    return found
