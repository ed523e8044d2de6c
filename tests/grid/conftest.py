from tests.plots.conftest import _close_figures  # noqa: F401
