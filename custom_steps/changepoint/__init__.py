"""Visits as a latent variable, and the adaptive changepoint sampler of Matechou and Argiento."""

from custom_steps.changepoint.distribution import KnownVisitsLikelihood, LatentVisits
from custom_steps.changepoint.step import ChangepointStep

__all__ = ["ChangepointStep", "KnownVisitsLikelihood", "LatentVisits"]
