"""Fuzz each reader in turn, and list the faults found."""

import argparse
import os
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from fuzzing.seeds import write_corpus, write_dictionary
from fuzzing.targets import OWN_KEYWORDS

# An input of at most 1,000 bytes that takes more than this is a fault too.
LIMITS = ["-max_len=1000", "-timeout=10", "-rss_limit_mb=2000"]


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m fuzzing", description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(OWN_KEYWORDS))
    parser.add_argument("--seconds", type=int, default=80, help="for each reader; default: 80")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("build/fuzzing"),
        help="keeps the corpus, from which the next run goes on; default: %(default)s",
    )
    options = parser.parse_args()
    if unknown := set(options.kinds) - set(OWN_KEYWORDS):
        parser.error(f"there is no reader of {unknown.pop()!r}.")
    return options


def fuzz(kind: str, faults: Path, options: argparse.Namespace) -> bool:
    """Whether the fuzzer ran to its end."""
    corpus = options.out / "corpus" / kind
    corpus.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        write_corpus(kind, corpus, Path(scratch))
        write_dictionary(words := Path(scratch) / "words")
        flags = [f"-dict={words}", f"-max_total_time={options.seconds}", f"-seed={options.seed}"]
        flags += [*LIMITS, f"-artifact_prefix={faults / kind}-"]
        start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        run = subprocess.run(
            [sys.executable, "-m", "fuzzing.worker", kind, faults, corpus, *flags],
            env=os.environ | {"TMPDIR": scratch},
            capture_output=True,
            text=True,
            errors="replace",
        )
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start
    if done := re.search(r"#(\d+)\s+DONE\s+cov: (\d+)", run.stderr):
        print(
            f"{kind}: {int(done[1]):,} inputs, {done[2]} edges, {seconds:.0f} s of CPU", flush=True
        )
    else:
        print(f"{kind}: stopped\n{run.stderr[-2000:]}", flush=True)
    return run.returncode == 0


def main() -> int:
    options = parse()
    options.out.mkdir(parents=True, exist_ok=True)
    faults = Path(tempfile.mkdtemp(prefix="faults-", dir=options.out))
    finished = [fuzz(kind, faults, options) for kind in options.kinds or OWN_KEYWORDS]
    found = sorted(faults.iterdir())
    print(*found or ["No faults."], sep="\n")
    if not found:
        faults.rmdir()
    return 1 if found or not all(finished) else 0


if __name__ == "__main__":
    sys.exit(main())
