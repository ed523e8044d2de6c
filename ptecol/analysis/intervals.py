"""What the functions that give intervals ask of their `prob`."""

from ptecol.errors import ModelError


def check_prob(prob: float) -> None:
    if not 0 < prob < 1:
        raise ModelError(f"prob must lie between 0 and 1, not {prob!r}.")
