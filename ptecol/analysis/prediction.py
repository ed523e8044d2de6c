"""Predict a parameter at new values of its covariates, from what a fit keeps of its formula."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit, logit, softmax

from ptecol.analysis.names import choose_survey, some
from ptecol.core.arguments import levels
from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit, chunks, flat_draws, groups_of, n_draws
from ptecol.families.survey_model import HasHiddenClasses, SurveyModel
from ptecol.parameters.places import TRENDS, labels
from ptecol.parameters.random_terms import GroupTerm
from ptecol.parameters.recorded import MULTINOMIAL, RecordedPredictor
from ptecol.storage.records import survey_models

# Beyond this many combinations of new rows and the data's, a sample of the data's stands in.
MAX_ROWS = 400_000


def predict(
    idata: Fit,
    parameter: str,
    new: pd.DataFrame | Mapping[str, ArrayLike],
    *,
    prob: float = 0.95,
    name: str | None = None,
) -> pd.DataFrame:
    """Estimate a parameter at values of its covariates that you choose.

    Parameters
    ----------
    idata
        A fit, which may have been loaded from a file.
    parameter : str
        A keyword of the factory that was given words or a formula, such as "survival".
    new : DataFrame or dict
        The covariates, with a row for each prediction. For those that it leaves out, predictions
        are averaged over the data's animals and times. A random term whose factor it leaves out
        is 0, as is an animal's own effect.
    prob : float
        The probability inside the equal-tailed interval.
    name : str, optional
        The survey's `name`, where several have this parameter.

    Returns
    -------
    DataFrame
        `new`, with `mean`, `sd`, `median`, `lower` and `upper`, on the parameter's own scale.

    Raises
    ------
    ModelError
        For a covariate that the parameter does not have, or a level that was not in the data.

    Examples
    --------
    >>> histories, _ = ptecol.simulate.cjs(random_seed=1)
    >>> fit = ptecol.fit(ptecol.cjs(histories, survival="~ Time"))
    >>> table = ptecol.predict(fit, "survival", {"Time": [0, 2.5, 5]})
    """
    tails, table = levels(prob), _as_table(new)
    draws = Prediction.of(idata, parameter, name).at(table)
    median, lower, upper = np.quantile(draws, tails, axis=0)
    found = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "median": median}
    return table.assign(**found, lower=lower, upper=upper)


def _as_table(new: object) -> pd.DataFrame:
    if isinstance(new, Mapping):
        try:
            new = pd.DataFrame(dict(new), None if any(map(np.ndim, new.values())) else [0])
        except ValueError:
            raise ModelError(
                "Each covariate in new needs one value, or as many as the others."
            ) from None
    if not isinstance(new, pd.DataFrame) or not len(new):
        raise ModelError(
            "new must be a table or a dict of covariates, such as {'rain': [600, 800]}."
        )
    return new


def lacks_prediction(parameter: str, survey: SurveyModel) -> str | None:
    """Why a survey cannot predict a parameter, if so."""
    record = survey.predictors.get(parameter)
    if record is None or record.kind not in ("words", "formula"):
        able = [x for x, each in survey.predictors.items() if each.kind in ("words", "formula")]
        offer = f" It has them for {some(able, len(able))}." if able else ""
        return f"This fit has no words or formula for {parameter!r} to predict from.{offer}"
    if record.link == "identity":
        return f"{parameter} is not a single rate. See the docs on this model for its results."
    if record.levels is None and (record.design is None or record.design.table is None):
        return f"This fit did not keep the covariates of {parameter}. Fit it again."
    return None


@dataclass(frozen=True)
class Prediction:
    """One parameter of a fit, as a function of its covariates."""

    survey: SurveyModel
    posterior: xr.Dataset
    parameter: str

    @classmethod
    def of(cls, idata: Fit, parameter: str, name: str | None) -> "Prediction":
        prefix, _, parameter = str(parameter).rpartition("::")
        lacks = partial(lacks_prediction, parameter)
        survey = choose_survey(survey_models(idata), prefix or name, lacks)
        return cls(survey, groups_of(idata)["posterior"], parameter)

    @property
    def record(self) -> RecordedPredictor:
        return self.survey.predictors[self.parameter]

    @property
    def has_formula(self) -> bool:
        """Otherwise the parameter is known only where it was fitted."""
        return self.record.levels is None or self.record.is_additive

    def data(self) -> dict[str, tuple[pd.Series, np.ndarray]]:
        """For each covariate, its values in the data and their weights."""
        parts = [self.record.levels, self.record.design if self.has_formula else None]
        return {
            str(name): (column, np.ones(len(column)) if part.weights is None else part.weights)
            for part in parts
            if part is not None and part.table is not None
            for name, column in part.table.items()
        }

    def is_factor(self, covariate: str) -> bool:
        """Whether it can take only the values in the data."""
        design = self.record.design
        return not self.has_formula or design is None or design.covariates.get(covariate, True)

    def known_name(self, covariate: str) -> str:
        """Groups named after the sexes answer to ``sex``, as they do in a formula."""
        known = self.data()
        return (
            "group" if covariate == "sex" and "sex" not in known and "group" in known else covariate
        )

    def at(self, new: pd.DataFrame, most_rows: int = MAX_ROWS) -> np.ndarray:
        """The draws, shape (draws, rows of `new`)."""
        given, record = self._given(new), self.record
        shares = self._level_shares(given)
        if not self.has_formula:
            assert record.levels is not None
            assert shares is not None
            values = flat_draws(self.posterior, record.levels.variable)
            return (values * shares[0]) @ shares[1].T / (shares[0] @ shares[1].T)
        rows, weights = self._completed(given, most_rows)
        terms, found, done = record.linear_terms(self.survey.prefix, rows), [], 0
        needed = [term.variable for term in terms] + [x.variable for x in [record.levels] if x]
        size = len(rows) * (1 if shares is None else shares[1].shape[1])
        for chunk in chunks(self.posterior[needed], size):
            linear = sum(
                (term.draws(chunk) for term in terms), np.zeros((n_draws(chunk), len(rows)))
            )
            linear = linear.reshape(len(linear), len(given), -1)
            if record.levels is None or shares is None:
                found.append((np.exp(linear) if record.link == "log" else expit(linear)) @ weights)
                continue
            level = flat_draws(chunk, record.levels.variable)[:, None, None]
            if record.link == MULTINOMIAL:
                values = softmax(np.log(level) + self._log_odds(chunk, rows, len(given)), axis=-1)
            else:
                values = expit(logit(level) + linear[..., None])
            own = shares[0][done : done + len(linear), None] * shares[1]
            found.append(
                (np.einsum("dnrl,r->dnl", values, weights) * own).sum(axis=2) / own.sum(axis=2)
            )
            done += len(linear)
        return np.vstack(found)

    def _log_odds(self, posterior: xr.Dataset, rows: pd.DataFrame, new: int) -> np.ndarray:
        """Of each level against the first, shape (draws, new, rows of the data, levels)."""
        assert self.record.design is not None
        design = self.record.design.at(rows)
        slopes = flat_draws(posterior, f"{self.survey.prefix}{self.parameter}_coefficients")
        odds = design @ slopes.reshape(len(slopes), design.shape[1], -1)
        return np.pad(odds, ((0, 0), (0, 0), (1, 0))).reshape(len(odds), new, -1, odds.shape[2] + 1)

    def _given(self, new: pd.DataFrame) -> pd.DataFrame:
        """The covariates that matter, with each level as the data have it."""
        data, found = self.data(), {}
        # Any other covariate of the survey's animals changes nothing.
        harmless = getattr(self.survey.survey, "covariates", ())
        for asked, column in new.reset_index(drop=True).items():
            name = self.known_name(str(asked))
            if name not in data:
                if name in harmless and name not in TRENDS.values():
                    continue
                offer = f"only on {some(data, len(data))}" if data else "on nothing"
                raise ModelError(
                    f"In this fit {self.parameter} does not depend on {asked!r}, but {offer}."
                )
            if self.is_factor(name):
                found[name] = _as_levels(column, data[name][0])
                continue
            found[name] = pd.to_numeric(column, errors="coerce").astype(float)
            if not np.isfinite(found[name]).all():
                raise ModelError(f"{asked} must be a number in each row of new.")
        return pd.DataFrame(found, range(len(new)))

    def _level_shares(self, given: pd.DataFrame) -> tuple[np.ndarray, np.ndarray] | None:
        """Each level's weight, by draw; and whether it is one that each row asks for."""
        if (own := self.record.levels) is None:
            return None
        weights = np.broadcast_to(own.weights, (n_draws(self.posterior), len(own.weights)))
        matches = np.ones((len(given), len(own.table)), bool)
        for name in given.columns.intersection(own.table.columns):
            matches &= given[name].to_numpy(object)[:, None] == own.table[name].to_numpy(object)
        for row in np.flatnonzero(~matches.any(axis=1))[:1]:
            values = some(f"{name} {value}" for name, value in given.iloc[row].items())
            raise ModelError(f"The data have no {self.parameter} for {values} together.")
        hidden = self.survey.class_name if isinstance(self.survey, HasHiddenClasses) else None
        if self.record.link == MULTINOMIAL and hidden not in given:
            if len(own.table) > 2:
                raise ModelError(f"Say in new for which {hidden} to predict {self.parameter}.")
            matches[:, 0] = False
        if hidden in own.table:
            # A hidden class counts by its animals.
            sizes = flat_draws(self.posterior, f"{self.survey.prefix}{hidden}_superpopulation")
            weights = weights * (sizes + 1e-9)[:, pd.Categorical(own.table[hidden]).codes]
        return weights, matches.astype(float)

    def _completed(self, given: pd.DataFrame, most: int) -> tuple[pd.DataFrame, np.ndarray]:
        """Each new row beside each distinct row of what it leaves out, and those rows' weights."""
        design = self.record.design
        assert design is not None
        assert design.table is not None
        table, formula = design.table, design.parsed
        weights = np.ones(len(table)) if design.weights is None else design.weights
        given = given[given.columns.intersection(table.columns)]
        left = [name for name in dict.fromkeys(formula.regressors) if name not in given]
        # A year that is asked for has the rain that fell in it.
        groups = {
            x
            for term in self.record.random_terms
            if isinstance(term, GroupTerm)
            for x in term.factors
        }
        for factor in (name for name in given if name in groups):
            by_level = table.groupby(table[factor].to_numpy(object), sort=False)
            for name in [x for x in left if (by_level[x].nunique() == 1).all()]:
                value = by_level[name].first().loc[given[factor].to_numpy(object)]
                given, left = given.assign(**{name: value.array}), [x for x in left if x != name]
        row = (
            table.groupby(left, observed=True).ngroup().to_numpy()
            if left
            else np.zeros(len(table), int)
        )
        first, weights = np.unique(row, return_index=True)[1], np.bincount(row, weights)
        if len(first) > (room := max(most // len(given), 50)):
            places = (np.arange(room) + 0.5) / room * weights.sum()
            first, weights = first[np.searchsorted(weights.cumsum(), places)], np.ones(room)
        ours, theirs = np.indices((len(given), len(first))).reshape(2, -1)
        parts = given.iloc[ours], table[left].iloc[first[theirs]]
        return pd.concat([x.reset_index(drop=True) for x in parts], axis=1), weights / weights.sum()


def _as_levels(asked: pd.Series, fitted: pd.Series) -> pd.Series:
    """Match by value or else by text, so that 2019 finds "2019", and a date finds its label."""
    known = fitted.drop_duplicates().sort_values()
    place = {text: k for k, text in enumerate(labels(known.to_numpy()))} | {
        x: k for k, x in enumerate(known)
    }
    texts = labels(asked.to_numpy())
    found = [
        place.get(value, place.get(text, -1)) for value, text in zip(asked, texts, strict=True)
    ]
    if -1 in found:
        raise ModelError(
            f"{fitted.name} has no level {texts[found.index(-1)]!r} in the data, so nothing can be "
            f"predicted for it. Its levels are {some(map(str, known), 8)}. Leave {fitted.name} out "
            "for an average or a typical one."
        )
    return known.iloc[found].reset_index(drop=True)
