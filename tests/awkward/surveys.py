"""Awkward but ordinary surveys. Each is one set of captures, told as every factory takes it."""

import numpy as np
import pandas as pd

import ptecol


def _long_study():
    """Short lives throughout, and one animal that is missed 498 times running."""
    rng, lives = np.random.default_rng(1), {"1" + "0" * 498 + "1": 1}
    for start in range(0, 495, 11):
        seen = "1" + "".join(rng.choice(["0", "1"], 4, p=[0.3, 0.7]))
        lives[("0" * start + seen).ljust(500, "0")] = 2
    return lives


# The number of animals with each history.
CASES = {
    # Nothing is caught on occasion 3, none of those marked on occasion 2 is caught again, and
    # some are first caught on the last occasion.
    "gaps": {
        "100000": 6,
        "110000": 3,
        "110100": 2,
        "100110": 1,
        "010000": 5,
        "000100": 4,
        "000111": 2,
        "000011": 2,
        "000001": 3,
    },
    "no recaptures": {"100000": 5, "010000": 3, "001000": 4, "000100": 2, "000010": 3},
    "one animal": {"010100": 1},
    "one animal, last": {"000001": 1},
    "none missed": {"111111": 30, "111000": 10, "110000": 10, "011110": 10, "000111": 20},
    "two occasions": {"10": 12, "11": 8, "01": 10},
    "500 occasions": _long_study(),
    "zeros": {"000000": 1},
}


def captures(case):
    """Animals × occasions."""
    rows = np.array([[int(seen) for seen in history] for history in CASES[case]])
    return np.repeat(rows, list(CASES[case].values()), axis=0)


def histories(case, **keywords):
    return ptecol.Histories(captures(case), **keywords)


def counts(case):
    return ptecol.Counts(captures(case).sum(axis=0))


def _first_captures(case):
    caught = captures(case)
    return caught * (caught.cumsum(axis=1) == 1)


def removals(case):
    return ptecol.Counts(_first_captures(case).sum(axis=0))


def batch_marks(case):
    first = _first_captures(case)
    return ptecol.BatchMarks(first.sum(axis=0), np.triu(first.T @ captures(case), 1))


def recoveries(case):
    """A bird is ringed at its first capture, and found dead at its last if that is another."""
    caught, first = captures(case), _first_captures(case)
    last = caught * (caught[:, ::-1].cumsum(axis=1)[:, ::-1] == 1)
    cohorts = (first.sum(axis=0), np.triu(first.T @ last, 1))
    return ptecol.Recoveries(young=cohorts, adult=cohorts)


def series(case):
    """The counts, beside a series of zeros."""
    totals = captures(case).sum(axis=0)
    return ptecol.Counts([totals, 0 * totals], series=["used", "empty"])


def years(case):
    """The counts spread over one year, and a second year of zeros."""
    totals = captures(case).sum(axis=0)
    days = np.linspace(0, 360, len(totals)).round() if len(totals) < 360 else np.arange(len(totals))
    start = pd.Timestamp("2021-01-02") + pd.to_timedelta(days, "D")
    later = start + pd.DateOffset(years=1 + len(totals) // 360)
    return ptecol.Counts(np.r_[totals, 0 * totals], times=start.append(later))


def site_captures(case):
    """Two sites are visited in two years, and only one site-year has birds."""
    animal, visit = np.nonzero(captures(case))
    occasions = range(1, captures(case).shape[1] + 1)
    index = pd.MultiIndex.from_product([["used", "empty"], [2001, 2002], occasions])
    visits = index.to_frame(index=False, name=["site", "year", "visit"])
    caught = pd.DataFrame({"site": "used", "year": 2001, "visit": visit + 1, "individual": animal})
    return ptecol.SiteCaptures(caught, visits.assign(time=visits["visit"].astype(float)))


def spatial_captures(case):
    """Each animal keeps to two neighbouring traps of a 3 × 3 grid."""
    animal, occasion = np.nonzero(captures(case))
    traps = pd.DataFrame({"trap": range(9), "x": np.arange(9) % 3, "y": np.arange(9) // 3})
    trap = 3 * (animal % 3) + animal // 3 % 2 + occasion // 2 % 2
    caught = pd.DataFrame({"individual": animal, "occasion": occasion + 1, "trap": trap})
    return ptecol.SpatialCaptures(caught, traps, occasions=captures(case).shape[1])


# For each factory: the surveys that it takes, and the keywords that it needs.
FACTORIES = {
    "cjs": ([histories], {}),
    "jolly_seber": ([histories], {}),
    "batch_mark": ([batch_marks], {}),
    "removal": ([removals], {}),
    "open_counts": ([counts], {}),
    "hierarchical_counts": ([series], {}),
    "long_series_counts": ([years], {"periods": (4, 2, 2)}),
    "captures_and_counts": ([histories, counts], {}),
    "resightings_and_counts": ([histories, counts], {}),
    "ring_recovery": ([recoveries], {}),
    "mixture_jolly_seber": ([histories], {}),
    "residency_mixture": ([histories], {}),
    "temporary_emigration": ([histories], {}),
    "hddp_mixture": ([site_captures], {}),
    "softcore_scr": ([spatial_captures], {"buffer": 2, "interaction": None}),
}
SAMPLED = {"latents": "sampled"}
# The keywords that keep latent states, in the factories that sum them out by default.
LATENT = {
    "cjs": SAMPLED,
    "jolly_seber": SAMPLED,
    "batch_mark": SAMPLED,
    "removal": SAMPLED,
    "hierarchical_counts": SAMPLED,
    "ring_recovery": SAMPLED,
    "mixture_jolly_seber": SAMPLED,
    "residency_mixture": SAMPLED,
    "temporary_emigration": SAMPLED,
    "softcore_scr": {"interaction": "softcore"},
}
# The cells of the table that get a message and no model.
REFUSED = {
    ("cjs", "zeros"): "no capture in history 1",
    ("ring_recovery", "zeros"): "no animals",
    ("hddp_mixture", "zeros"): "captures has no rows",
    ("softcore_scr", "zeros"): "captures has no rows",
    ("open_counts", "500 occasions"): "pool the occasions",
    ("captures_and_counts", "500 occasions"): "pool the occasions",
    ("resightings_and_counts", "500 occasions"): "pool the occasions",
    ("temporary_emigration", "500 occasions"): "at most 400 occasions, and this survey has 500",
}
REFUSED |= {
    (factory, "zeros"): REFUSED["cjs", "zeros"]
    for factory, (tellers, _) in FACTORIES.items()
    if histories in tellers
}
CELLS = [(factory, case) for factory in FACTORIES for case in CASES]
CELLS = [cell for cell in CELLS if cell not in REFUSED]


def build(factory, case, **keywords):
    tellers, needed = FACTORIES[factory]
    return getattr(ptecol, factory)(*(tell(case) for tell in tellers), **needed | keywords)
