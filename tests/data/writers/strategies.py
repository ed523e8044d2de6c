"""Small surveys of every kind, with awkward labels and all manner of schedules."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from ptecol import BatchMarks, Counts, Histories, Recoveries, SiteCaptures, SpatialCaptures

AWKWARD = [
    *("=1+1", "+4a", "-x", "@SUM(A1)", "'=1", "''@a", "'tis", "a*/b", "/* c", "x;y", "x,y", "a|b"),
    *('say "hi"', '"', "two  spaces", "one\ntwo", "one\n# two", "tab\there", "#12", "# b", "a / b"),
    *("50%41", "<script>", "$x_$", "Forêt", "白鷺", "site", "bird", "date", "back\\slash"),
]
labels = st.sampled_from(AWKWARD) | st.text("ab*/;,'\"=#% \n", min_size=1, max_size=6).map(
    lambda text: f"{text.lstrip()}z"
)
# Hypothesis draws the shape of a survey, and a generator that it seeds fills in the cells.
generators = st.integers(0, 2**32).map(np.random.default_rng)


def names(size):
    return st.lists(labels, min_size=size, max_size=size, unique=True)


@st.composite
def times(draw, size):
    steps = np.cumsum(draw(generators).integers(1, 20, size))
    start = np.datetime64("2020-01-30", "s")
    choices = [None, 1990 + steps, steps / 8 - 2, start + steps * 86_400, start + steps * 18_000]
    return choices[draw(st.integers(0, len(choices) - 1))]


@st.composite
def covariates(draw, rows, *, text=True):
    rng = draw(generators)
    columns = {
        "weight": np.where(np.arange(rows) == 1, np.nan, rng.normal(0, 1000, rows)),
        "=clutch size": rng.integers(-3, 9, rows),
    }
    if text:
        columns["colour"] = rng.choice(np.array(draw(names(2)), dtype=object), rows)
    return {name: values for name, values in columns.items() if draw(st.booleans())}


@st.composite
def schedules(draw):
    """The number of occasions, and the keywords of a survey."""
    sizes = draw(st.lists(st.integers(1, 3), min_size=1, max_size=4))
    size, is_robust = sum(sizes), draw(st.booleans())
    return size, {
        "secondaries": sizes if is_robust else None,
        "times": draw(times(len(sizes) if is_robust and draw(st.booleans()) else size)),
        "time_unit": draw(st.sampled_from([None, "week"])),
        "occasion_covariates": draw(covariates(size)),
    }


@st.composite
def histories(draw, *, text=True, methods=False):
    (size, schedule), rows, rng = draw(schedules()), draw(st.integers(1, 5)), draw(generators)
    layers = rng.choice([0, 1, np.nan], (2, rows, size), p=[0.6, 0.25, 0.15])
    layers[0, np.arange(rows), rng.integers(size, size=rows)] = 1
    by_method = methods and draw(st.booleans())
    columns = draw(covariates(rows, text=text))
    if levels := draw(st.integers(0, 3).flatmap(names)):
        columns["group"] = pd.Categorical.from_codes(rng.integers(len(levels), size=rows), levels)
    return Histories(
        dict(zip(draw(names(2)), layers, strict=True)) if by_method else layers[0],
        freq=rng.integers(1, draw(st.sampled_from([2, 5000])), rows),
        lost=rng.random(rows) < 0.3,
        covariates=columns,
        ids=draw(st.none() | names(rows)),
        **schedule,
    )


@st.composite
def batch_marks(draw):
    (size, schedule), rng = draw(schedules()), draw(generators)
    unmarked = np.where(rng.random(size) < 0.2, np.nan, rng.integers(0, 3000, size))
    unmarked[0] = 5
    marked = rng.binomial(np.nan_to_num(unmarked).astype(int), 0.9)
    batches = len(schedule["secondaries"] or unmarked)
    none = BatchMarks(unmarked, np.zeros((batches, size)), marked=marked, **schedule)
    recaptures = rng.binomial(none.released_before * none.sampled, 0.3)
    return BatchMarks(unmarked, recaptures, marked=marked, **schedule)


@st.composite
def counts(draw):
    (size, schedule), rng = draw(schedules()), draw(generators)
    series = draw(st.integers(0, 3).flatmap(names))
    values = rng.choice([0, 1, 7, 2001, np.nan], (len(series) or 1, size))
    values[-1, -1] = 3
    return Counts(values if series else values[0], series=series or None, **schedule)


@st.composite
def recoveries(draw):
    years, rng = draw(st.integers(1, 4)), draw(generators)
    cohorts, ages = draw(st.integers(1, years)), {}
    for age in draw(st.sampled_from([["young"], ["adult"], ["young", "adult"]])):
        matrix = np.triu(rng.integers(0, 4, (cohorts, years)))
        ages[age] = (matrix.sum(axis=1) + 1200 * (np.arange(cohorts) != 1), matrix)
    steps = np.arange(years)
    choices = [None, 1995 + steps, steps / 2, [f"{2001 + step}-06-01" for step in steps]]
    stated = draw(st.sampled_from(range(4)).map(choices.__getitem__))
    return Recoveries(**ages, times=stated, occasion_covariates=draw(covariates(years)))


@st.composite
def site_captures(draw):
    rng, keys = draw(generators), ["site", "year", "visit"]
    levels = [draw(names(2)), [2001, 2003], draw(names(2))]
    visits = pd.MultiIndex.from_product(levels, names=keys).to_frame(index=False)
    captures = visits.sample(5, random_state=rng).assign(individual=[*draw(names(3)), "A", "A"])
    days = rng.integers(1, 200, len(visits))
    dates = pd.to_datetime(visits["year"].astype(str)) + pd.to_timedelta(days, "D")
    return SiteCaptures(
        captures,
        visits.assign(time=dates if draw(st.booleans()) else days / 2, **draw(covariates(8))),
        year_covariates={"year": [2001, 2003], **draw(covariates(2))},
        time_unit=draw(st.sampled_from([None, "week"])),
    )


@st.composite
def spatial_captures(draw):
    rng, occasions, trap = draw(generators), draw(st.integers(2, 4)), draw(names(3))
    traps = pd.DataFrame({"trap": trap, "x": rng.normal(0, 1000, 3), "y": [0, 1500, -20.5]})
    usage = rng.choice(draw(st.sampled_from([[1], [0, 1], [0, 0.5, 2]])), (3, occasions))
    place, occasion = rng.integers(3, size=4), np.array([0, 1, *rng.integers(occasions, size=2)])
    usage[place, occasion] = 1
    animals = draw(names(3))
    captures = {
        "species": np.array(draw(names(2)), dtype=object)[[0, 0, 0, draw(st.integers(0, 1))]],
        "individual": [animals[0], *animals],
        "occasion": occasion + 1,
        "trap": traps["trap"].to_numpy()[place],
        "lost": [False, *(rng.random(3) < 0.3)],
    }
    detector = draw(st.sampled_from(["proximity", "multi"]))
    traps = traps.assign(**draw(covariates(3)))
    return SpatialCaptures(captures, traps, occasions=occasions, detector=detector, usage=usage)
