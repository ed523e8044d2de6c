"""How the CPU time and memory of reading a file grow with its rows."""

import json
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.cases.base import Bench, Record, Verdict
from benchmarks.markdown import figure, table
from benchmarks.measuring.process import run_module

OCCASIONS = 20
TIMEOUT = 600

# The header and the rows of each file.
Files = list[tuple[str, Iterable[str]]]


def _animals(rows: int) -> Iterable[tuple[int, str, str]]:
    """Each one's number, history and weight."""
    rng = np.random.default_rng(1)
    caught = rng.random((rows, OCCASIONS)) < 0.2
    caught[np.arange(rows), rng.integers(OCCASIONS, size=rows)] = True
    texts = (caught + np.uint8(ord("0"))).view(f"S{OCCASIONS}").ravel().astype(str)
    return zip(range(rows), texts, np.char.mod("%.1f", rng.normal(50, 5, rows)), strict=True)


def _mark(rows: int) -> Files:
    records = (f"/* A{n} */ {ch} {n % 2} {1 - n % 2} {kg};" for n, ch, kg in _animals(rows))
    return [("/* ptecol groups: male female */\n/* ptecol covariates: weight */", records)]


def _ch(rows: int) -> Files:
    return [("ch,id,weight", (f"{ch},A{n},{kg}" for n, ch, kg in _animals(rows)))]


def _wide(rows: int) -> Files:
    header = ",".join(["id", *map(str, range(2001, 2001 + OCCASIONS)), "weight"])
    return [(header, (f"A{n},{','.join(ch)},{kg}" for n, ch, kg in _animals(rows)))]


def _long(rows: int) -> Files:
    days = np.random.default_rng(1).integers(1, OCCASIONS + 1, rows)
    lines = (f"A{n // 4},2020-05-{day:02},{'fm'[n // 4 % 2]}" for n, day in enumerate(days))
    return [("id,date,sex", lines)]


def _counts(rows: int) -> Files:
    counts = np.random.default_rng(1).poisson(20, rows)
    return [("site,visit,count", (f"S{n // 100},{n % 100 + 1},{x}" for n, x in enumerate(counts)))]


def _recoveries(rows: int) -> Files:
    years = np.random.default_rng(1).integers(1970, 2020, rows)
    lines = (
        f"A{n},young,{year},{year + n % 3 if n % 10 == 0 else ''}" for n, year in enumerate(years)
    )
    return [("ring,age,year_ringed,year_found", lines)]


def _sites(rows: int) -> Files:
    """Ten captures on each of 10 visits in each of 10 years."""
    visits = [f"S{n // 100},{2001 + n // 10 % 10},{n % 10 + 1}" for n in range(rows // 10)]
    return [
        ("site,year,visit,ring", (f"{visits[n // 10]},A{n // 100}-{n % 37}" for n in range(rows))),
        ("site,year,visit,day", (f"{visit},{120 + n % 10 * 10}" for n, visit in enumerate(visits))),
    ]


def _secr(rows: int) -> Files:
    traps = np.random.default_rng(1).integers(1000, size=rows)
    return [
        ("# Captures", (f"s A{n // 4} {n % OCCASIONS + 1} T{k}" for n, k in enumerate(traps))),
        ("# Detectors", (f"T{k} {k // 40 * 250} {k % 40 * 250}" for k in range(1000))),
    ]


FORMATS: dict[str, tuple[str, Callable[[int], Files]]] = {
    "MARK": ("read_histories", _mark),
    "`ch` table": ("read_histories", _ch),
    "Wide histories": ("read_histories", _wide),
    "Long histories": ("read_histories", _long),
    "Long counts": ("read_counts", _counts),
    "Long recoveries": ("read_recoveries", _recoveries),
    "Site captures": ("read_site_captures", _sites),
    "secr captures": ("read_spatial_captures", _secr),
}


@dataclass(frozen=True)
class Reading:
    """Each format at two sizes. A row of the larger may cost `slack` times one of the smaller."""

    title: str
    sizes: tuple[int, int]
    slack: float

    def run(self, bench: Bench) -> Record:
        return {
            name: [_measure(name, rows, bench.scratch) for rows in self.sizes] for name in FORMATS
        }

    def report(self, record: Record) -> str:
        return table(
            [
                {
                    "Format": name,
                    "Rows": f"{rows:,}",
                    "File, MB": figure(run["file_megabytes"]),
                    "CPU, s": figure(run["cpu_seconds"]),
                    "Peak MB": figure(run["megabytes"]),
                    "Of which imports": figure(run["import_megabytes"]),
                }
                for name, runs in record.items()
                for rows, run in zip(self.sizes, runs, strict=True)
            ]
        )

    def verdicts(self, record: Record) -> list[Verdict]:
        small, large = self.sizes
        allowed = self.slack * large / small
        target = f"{large:,} rows in at most {allowed:g}× the CPU time of {small:,}"
        ratios = {name: b["cpu_seconds"] / a["cpu_seconds"] for name, (a, b) in record.items()}
        return [
            Verdict(f"{name}: {target}", f"{figure(ratio)}×", ratio <= allowed)
            for name, ratio in ratios.items()
        ]


def _measure(name: str, rows: int, scratch: Path) -> Record:
    reader, files = FORMATS[name]
    paths, answer = [], scratch / "answer.json"
    for number, (header, lines) in enumerate(files(rows)):
        paths.append(scratch / f"{number}.txt")
        paths[-1].write_text("\n".join([header, *lines, ""]))
    run_module("benchmarks.contenders.reading", answer, reader, *paths, timeout=TIMEOUT)
    run = json.loads(answer.read_text())
    print(f"  {name}, {rows:,} rows: {run['cpu_seconds']:.2f} s", file=sys.stderr)
    return run | {"file_megabytes": sum(path.stat().st_size for path in paths) / 1e6}
