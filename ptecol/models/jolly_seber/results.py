"""How a Jolly–Seber fit is analysed."""

from ptecol.grid.histories import MarkedPopulationModel


class JollySeber(MarkedPopulationModel):
    family = "jolly_seber"
    title = "Jolly–Seber"
    unit = "an animal, given that it was seen"
