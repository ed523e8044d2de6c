"""The works that a methods paragraph cites. Every ``--help`` imports this module."""

CORMACK = "Cormack (1964). Estimates of survival from the sighting of marked animals. Biometrika."
JOLLY = (
    "Jolly (1965). Explicit estimates from capture-recapture data with both death and "
    "immigration: stochastic model. Biometrika."
)
SEBER = "Seber (1965). A note on the multiple-recapture census. Biometrika."
SCHWARZ = (
    "Schwarz and Arnason (1996). A general methodology for the analysis of capture-recapture "
    "experiments in open populations. Biometrics."
)
PRADEL = (
    "Pradel (1996). Utilization of capture-mark-recapture for the study of recruitment and "
    "population growth rate. Biometrics."
)
LINK = (
    "Link (2003). Nonidentifiability of population size from capture-recapture data with "
    "heterogeneous detection probabilities. Biometrics."
)
FRAMEWORK = (
    "Diana et al. (2023). A general modelling framework for open wildlife populations based on the "
    "Polya tree prior. Biometrics."
)
THESIS = "Diana, PhD thesis, University of Kent."
BATCH_MARKS = "Rotous et al., A Pólya tree modelling framework for batch-mark data."
MIXTURES = (
    "Caruso et al. (2023). Finite mixtures in capture-recapture surveys for modelling residency "
    "patterns in marine wildlife populations. Biometrical Journal."
)
EMIGRATION = (
    "Matechou and Argiento (2022). Capture-recapture models with heterogeneous temporary "
    "emigration. Journal of the American Statistical Association."
)
WOOD = "Wood (2003). Thin plate regression splines. Journal of the Royal Statistical Society B."
PYMC = (
    "Abril-Pla et al. (2023). PyMC: a modern, and comprehensive probabilistic programming "
    "framework in Python. PeerJ Computer Science."
)
NUTS = (
    "Hoffman and Gelman (2014). The No-U-Turn sampler: adaptively setting path lengths in "
    "Hamiltonian Monte Carlo. Journal of Machine Learning Research."
)
R_HAT = (
    "Vehtari et al. (2021). Rank-normalization, folding, and localization: an improved R-hat for "
    "assessing convergence of MCMC. Bayesian Analysis."
)
CHECKS = (
    "Gelman et al. (1996). Posterior predictive assessment of model fitness via realized "
    "discrepancies. Statistica Sinica."
)


def in_text(work: str) -> str:
    """From a reference to "Pradel 1996", or to its authors alone if it has no year."""
    authors, _, rest = work.partition(" (")
    return f"{authors} {rest.partition(')')[0]}" if rest else work.partition(", ")[0]
