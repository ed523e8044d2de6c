"""Visits as a latent variable, and the adaptive changepoint sampler of Matechou and Argiento."""

from custom_steps.samplers.changepoint.distribution import KnownVisitsLikelihood, LatentVisits
from custom_steps.samplers.changepoint.sampler import ChangepointStep

__all__ = ["ChangepointStep", "KnownVisitsLikelihood", "LatentVisits"]
