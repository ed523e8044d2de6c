"""How a fit of Pledger's finite mixture is analysed."""

from ptecol.mixtures.results import MixtureModel


class MixtureJollySeber(MixtureModel):
    family = "mixture_jolly_seber"
    title = "Finite-mixture Jolly–Seber"

    def wording(self) -> dict[str, tuple[str, str]]:
        if len(self.labels) == 1:
            return {}
        indices = {name: self.parameters[name].index for name in ("survival", "capture", "entry")}
        *others, last = (name for name, x in indices.items() if (x != x[0]).any())
        differing = f"{', '.join(others)} and {last}" if others else last
        size = (
            "The animals present on at least one occasion, whether seen or not. The components "
            f"are hidden classes of animal, which differ in {differing}."
        )
        if self.sorted_by:
            mean = "time of entry" if self.sorted_by == "entry" else self.sorted_by
            size += f" They are numbered in rising order of their mean {mean}."
        return {"superpopulation": ("Population size", size)}
