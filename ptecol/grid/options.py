"""Arguments that every family on the grid takes."""

from typing import Any

from ptecol.core.errors import ModelError


def check_survey(survey: Any, kind: type, sources: str) -> None:
    if not isinstance(survey, kind):
        raise ModelError(
            f"This model takes ptecol.{kind.__name__}, not {type(survey).__name__}. Use {sources}."
        )


def check_latents(latents: str | None) -> None:
    if latents not in (None, "integrated", "sampled"):
        raise ModelError(f"latents must be 'integrated' or 'sampled', not {latents!r}.")


def check_sampled(latents: str | None) -> None:
    """For models of counts."""
    check_latents(latents)
    if latents == "integrated":
        raise ModelError(
            "Counts do not say which animals were seen before, so this model does not sum its "
            "latent grid out. Leave out latents=, or use 'sampled'."
        )
