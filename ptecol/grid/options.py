"""Keywords that every family on the grid takes."""

from ptecol.errors import ModelError


def check_latents(latents: str | None) -> None:
    if latents not in (None, "integrated"):
        raise ModelError(
            f"latents={latents!r} is not available. These models sum their latent counts out, "
            "latents='integrated', and ptecol.fit draws them exactly afterwards."
        )
