"""How a Cormack–Jolly–Seber fit is analysed."""

from ptecol.grid.histories import HistoryModel


class CJS(HistoryModel):
    family = "cjs"
    title = "Cormack–Jolly–Seber"
    unit = "an animal, given its first capture"
