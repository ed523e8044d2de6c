"""Where in time each kind of parameter applies."""

from dataclasses import dataclass

import numpy as np

from ptecol.data.surveys import Schedule


@dataclass(frozen=True)
class Axis:
    """The time axis of a parameter, as users see it and as kernels do.

    Attributes
    ----------
    name : str
        The parameter.
    dimension : str
        What its times are called.
    labels : ndarray, shape (times,)
    slots : ndarray, shape (times,)
        The place of each time in the kernels' array.
    power : ndarray, shape (slots in that array,)
        The kernels get each value to this power: survival compounds, and is 1 within a period.
    lag : int
        Slots from the start of a cohort to the first that applies to it.
    needs_sampling : bool
        Whether the parameter is zero on occasions that were not sampled.
    """

    name: str
    dimension: str
    labels: np.ndarray
    slots: np.ndarray
    power: np.ndarray
    lag: int = 0
    needs_sampling: bool = False


def survival_axis(schedule: Schedule) -> Axis:
    """The intervals between periods, each labelled by the time at which it opens."""
    slots = schedule.starts[1:] - 1
    power = np.zeros(schedule.n_occasions - 1)
    power[slots] = schedule.intervals
    return Axis("survival", "interval", schedule.period_times[:-1], slots, power)


def capture_axis(schedule: Schedule, *, recaptures_only: bool = False) -> Axis:
    lag = int(recaptures_only)
    slots = np.arange(lag, schedule.n_occasions)
    labels, power = schedule.occasion_labels[slots], np.ones(schedule.n_occasions)
    return Axis("capture", "occasion", labels, slots, power, lag, needs_sampling=True)


def yearly_axis(name: str, schedule: Schedule) -> Axis:
    """The years of a recovery study, each of which begins with a marking."""
    years = schedule.n_occasions
    labels = schedule.occasion_labels
    return Axis(name, "year", labels, np.arange(years), np.ones(years), needs_sampling=True)


def entry_axis(schedule: Schedule) -> Axis:
    """The intervals 0..K−1, each of which ends with a period."""
    labels, power = np.arange(schedule.n_periods), np.ones(schedule.n_occasions)
    return Axis("entry", "entry_interval", labels, schedule.starts, power)
