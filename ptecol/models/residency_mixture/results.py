"""How a fit of residents, part-timers and transients is analysed."""

from ptecol.mixtures.results import MixtureModel


class ResidencyMixture(MixtureModel):
    family = "residency_mixture"
    title = "Residents, part-timers and transients"

    def wording(self) -> dict[str, tuple[str, str]]:
        size = (
            "The animals present on at least one occasion, whether seen or not. Residents stay, "
            "part-timers come and go, and transients soon leave for good."
        )
        capture = "The chance that an animal in the area on an occasion is caught."
        absence = (
            "The chance that a part-timer is away on an occasion. It still counts as present, "
            "and as surviving."
        )
        return {
            "superpopulation": ("Population size", size),
            "capture": ("Capture", capture),
            "absence": ("Absence", absence),
        }
