"""Every pattern of visits, with its probability as the paper states it."""

import itertools

import numpy as np
from scipy import stats


def patterns(days):
    """Each as ((arrival, departure), …)."""
    for visits in range(1, days + 1):
        for arrivals in itertools.combinations(range(days), visits):
            ends = (range(a, b) for a, b in itertools.pairwise([*arrivals, days]))
            for departures in itertools.product(*ends):
                yield tuple(zip(arrivals, departures, strict=True))


def prior(pattern, days, arrival, departure):
    chance = arrival ** len(pattern) * (1 - arrival) ** (days - len(pattern))
    (arrivals, departures), stay = np.transpose(pattern), stats.geom(departure)
    room = np.diff([*arrivals, days])
    chance *= np.prod(stay.pmf(departures - arrivals + 1) / stay.cdf(room))
    return chance / stats.geom(arrival).cdf(days)


def presence(pattern, days):
    return np.array([any(a <= t <= d for a, d in pattern) for t in range(days)])


def joint(histories, arrival, departure, capture):
    """The patterns, and the probability of each history with each: histories × patterns."""
    days = len(capture)
    listed = list(patterns(days))
    priors = np.array([prior(each, days, arrival, departure) for each in listed])
    chances = np.array([presence(each, days) for each in listed]) * capture
    caught = np.asarray(histories)[:, None] == 1
    return listed, priors * np.where(caught, chances, 1 - chances).prod(axis=-1)


def every_history(days):
    return np.array(list(itertools.product((0, 1), repeat=days)))


def p_value_of_patterns(arrivals, departures, listed, chances):
    """Of independent draws, each a row of flags by day. Rare patterns are taken together."""
    days = arrivals.shape[1]
    codes = np.hstack([arrivals > 0, departures > 0]) @ 2 ** np.arange(2 * days)
    code_of = [sum(2**a + 2 ** (days + d) for a, d in each) for each in listed]
    counts, expected = np.bincount(codes, minlength=4**days)[code_of], len(codes) * chances
    if counts[chances > 0].sum() < len(codes):
        return 0.0
    order = np.argsort(expected)
    bins = np.maximum(np.arange(len(order)), np.searchsorted(expected[order], 10))
    tallies = (np.bincount(bins - bins[0], x[order]) for x in (counts, expected))
    return stats.chisquare(*tallies).pvalue
