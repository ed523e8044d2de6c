"""The probability of a history at each of many centres, occasion by occasion."""

import numpy as np


def chance_of(survey, rows, centres, baseline, scale):
    """`rows` are one animal's captures, or none. The last three may be by centre."""
    squared = ((centres[:, None] - survey.places) ** 2).sum(axis=2)
    detect = np.reshape(baseline, (-1, 1)) * np.exp(-squared / 2 / np.reshape(scale, (-1, 1)) ** 2)
    chance = np.ones(len(centres))
    for occasion in range(survey.occasions):
        today = rows[rows["occasion"] == occasion + 1]
        is_caught = survey.traps["trap"].isin(today["trap"]).to_numpy()
        hazard = -np.log1p(-detect) * survey.usage[:, occasion]
        if survey.detector == "proximity" or today.empty:
            chance *= np.where(is_caught, -np.expm1(-hazard), np.exp(-hazard)).prod(axis=1)
        else:
            total = hazard.sum(axis=1) + 1e-300
            chance *= -np.expm1(-total) * hazard[:, is_caught].sum(axis=1) / total
        if today["lost"].any():
            break
    return chance


def histories(survey):
    """Each animal's species and captures."""
    groups = survey.captures.groupby(["species", "individual"], sort=False)
    return [(survey.species.index(kind), rows) for (kind, _), rows in groups]


def missed(survey, *given):
    return chance_of(survey, survey.captures[:0], *given)
