import pytensor
import pytest


@pytest.fixture(autouse=True)
def _without_compiling(request):
    """PyMC evaluates some constants as it builds a model, and would compile for each."""
    is_slow = request.node.get_closest_marker("slow")
    with pytensor.config.change_flags(**({} if is_slow else {"cxx": "", "mode": "FAST_COMPILE"})):
        yield
