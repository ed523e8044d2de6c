"""The errors and warnings that ptecol raises on purpose."""


class DataError(ValueError):
    """The data are impossible or ambiguous, or cannot be read."""


class ModelError(ValueError):
    """A model, prior or comparison was asked for that makes no sense as stated."""


class DataWarning(UserWarning):
    """The data were read or used in one of several possible ways, which the message states."""


class FitWarning(UserWarning):
    """A fit should not be trusted as it stands."""
