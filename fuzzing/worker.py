"""Fuzz one reader: ``python -m fuzzing.worker KIND FAULTS [libFuzzer's arguments]``."""

import sys
import tempfile
import traceback
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["ptecol"]):
    from fuzzing import targets
    from fuzzing.mutations import mutate_cells


def mutate(data: bytes, most: int, seed: int) -> bytes:
    """Changes to single bytes mostly break a table's shape, and never reach the checks beyond."""
    return mutate_cells(data, seed)[:most] if seed % 4 else atheris.Mutate(data, most)


def main() -> None:
    program, kind, faults, *arguments = sys.argv
    # libFuzzer ends the process without unwinding, so the folder is the caller's to remove.
    scratch = Path(tempfile.gettempdir())

    def attempt(data: bytes) -> None:
        """Keep one input for each place that fails, and go on, so that a run finds them all."""
        try:
            targets.read(kind, data, scratch)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in frames if "ptecol" in Path(frame.filename).parts] or frames
            name = f"{kind}-{type(error).__name__}-{Path(ours[-1].filename).stem}-{ours[-1].lineno}"
            if not (path := Path(faults) / name).exists():
                path.write_text(f"{data!r}\n\n{traceback.format_exc()}")

    atheris.Setup([program, *arguments], attempt, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
