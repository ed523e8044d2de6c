"""PyTensor's numba mode, without fast maths.

Fast maths rounds differently in fresh code and in cached code, so a seed would not give the same
draws twice. The setting is the linker's, so that it holds when a spawned chain links again.
"""

from typing import Any

import pytensor
from pytensor.link.numba.linker import NumbaLinker


class _Linker(NumbaLinker):
    def fgraph_convert(self, *arguments: Any, **keywords: Any) -> Any:
        with pytensor.config.change_flags(numba__fastmath=False):
            return super().fgraph_convert(*arguments, **keywords)

    def jit_compile(self, *arguments: Any) -> Any:
        with pytensor.config.change_flags(numba__fastmath=False):
            return super().jit_compile(*arguments)


COMPILED = pytensor.compile.Mode(_Linker(), pytensor.compile.get_mode("NUMBA").provided_optimizer)
