"""How a fit of residents, part-timers and transients is analysed."""

from ptecol.mixtures.results import MixtureModel


class ResidencyMixture(MixtureModel):
    family = "residency_mixture"
    title = "Residents, part-timers and transients"
