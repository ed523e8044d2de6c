"""Several JAGS processes that advance in step."""

import os
import subprocess
import time
from pathlib import Path

FAILURES = ("error", "failed", "can't", "no model")


class Consoles:
    """One JAGS process in each folder. All are given the same commands."""

    def __init__(self, folders: list[Path]) -> None:
        self._folders = [folder.resolve() for folder in folders]
        # From a pipe JAGS reads by the block. Only from a terminal does it read by the line.
        self._terminals = [os.openpty() for _ in folders]
        self._processes = [
            subprocess.Popen(
                ["jags"],
                cwd=folder,
                stdin=terminal,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
            for folder, (_, terminal) in zip(folders, self._terminals, strict=True)
        ]

    def run(self, *commands: str) -> str:
        """Return what the last process printed, once all have finished."""
        # JAGS has no echo, so the answer to `pwd` marks the end.
        for keyboard, _ in self._terminals:
            os.write(keyboard, "\n".join([*commands, "pwd", ""]).encode())
        for process, folder in zip(self._processes, self._folders, strict=True):
            output = ""
            while str(folder) not in (line := process.stdout.readline()):
                output += line
                if not line:
                    raise RuntimeError(f"JAGS stopped:\n{output}")
            if any(word in output.lower() for word in FAILURES):
                raise RuntimeError(f"JAGS failed:\n{output}")
        return output

    def advance(self, command: str, iterations: int, seconds: float) -> int:
        """Run `adapt` or `update` until iterations or seconds run out. Return the iterations."""
        start, done, block = time.perf_counter(), 0, 1
        while block > 0:
            self.run(f"{command} {block}")
            done += block
            spent = time.perf_counter() - start
            # Blocks grow while the speed is learnt, and shrink towards the deadline.
            block = min(iterations - done, 4 * done, round((seconds - spent) * done / spent / 2))
        return done

    def close(self) -> None:
        # Freeing a large graph takes JAGS seconds, which no user needs to wait for.
        for process in self._processes:
            process.kill()
            process.wait()
