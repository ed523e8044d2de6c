"""How a fit of Pledger's finite mixture is analysed."""

from ptecol.mixtures.results import MixtureModel


class MixtureJollySeber(MixtureModel):
    family = "mixture_jolly_seber"
    title = "Finite-mixture Jolly–Seber"
