from .latent_grid import AtRisk as AtRisk
from .latent_grid import GridCounts as GridCounts
from .latent_grid import GridDetections as GridDetections
from .latent_grid import LatentGrid as LatentGrid
from .latent_grid import LatentGridStep as LatentGridStep
from .latent_grid import Slices as Slices
from .latent_grid import present as present
from .logit_beta import LogitBeta as LogitBeta
