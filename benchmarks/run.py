"""Time effcoef beside other packages: ``python benchmarks/run.py [section ...]``.

Every timing runs in a process of its own with one thread, so that its peak memory is its own. A package that is not
installed is skipped. The results are printed as Markdown, in the form of docs/benchmarks.md.
"""

import json
import os
import subprocess
import sys
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from fitted_cases import CASES
from scans import corner, scan
from specimens import DATA, MATERIALS

from effcoef.support.display import Table

THREADS = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
PEERS = {"FreeFem++": "freefem", "NGSolve": "ngsolve", "scikit-fem": "scikit_fem"}
QUICK = 0.5
"""A run of fewer seconds is easily disturbed, so it is made twice."""
Row = dict[str, Any]


def job(module: str, function: str, *arguments: Any) -> Row | None:
    """Call a function in a new process. None means that its peer is not installed."""
    code = (
        f"import json, resource, {module}\n"
        f"try: result = {module}.{function}(*{arguments!r})\n"
        "except ModuleNotFoundError: result = None\n"
        "peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))\n"
        "print(json.dumps(result and result | {'GB': peak / 1e6}))"
    )
    print(f"{module}.{function}{arguments}", file=sys.stderr)
    out = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent, env=os.environ | THREADS)
    return json.loads(out.splitlines()[-1])


def ours(module: str, function: str, *arguments: Any) -> Row:
    """A job that needs no peer."""
    result = job(module, function, *arguments)
    assert result is not None
    return result


def best_of_three(module: str, function: str, *arguments: Any) -> Row:
    """The run that the machine disturbed least. It is empty if its peer is not installed."""
    runs = [job(module, function, *arguments) for _ in range(3)]
    return min(filter(None, runs), key=lambda run: run["seconds"], default={})


def energy_error(run: Row, reference: np.ndarray) -> str:
    """The largest relative error of a run's powers."""
    return f"{abs(np.array(run['powers']) / reference - 1).max():.1e}"


def checkerboard() -> list[Row]:
    """One realization of the random checkerboard at ε = 0.025."""
    reference = np.array(ours("checkerboards", "reference")["powers"])
    peers = {name: job("checkerboards", function) for name, function in PEERS.items()}
    solving = best_of_three("checkerboards", "solving")
    own = {
        "effcoef, the command with 1,600 realizations": solving | best_of_three("checkerboards", "effcoef", 1600),
        "effcoef, the command with 200 realizations": solving | best_of_three("checkerboards", "effcoef", 200),
        "effcoef, first run after installation, 1,600 realizations": solving
        | ours("checkerboards", "first_ever", 1600),
        "effcoef, the solves alone": solving,
    }
    fastest_peer = min(result["seconds"] for result in peers.values() if result)
    rows: list[Row] = []
    for name, result in (own | peers).items():
        if result is None:
            rows.append({"solver": name, "CPU s per realization": "not installed"})
            continue
        speed = fastest_peer / result["seconds"]
        rows.append(
            {
                "solver": name,
                "CPU s per realization": result["seconds"],
                "speed-up over the fastest other package": f"{speed:,.0f}" if speed > 10 else f"{speed:.2f}",
                "energy error": energy_error(result, reference),
            }
        )
    return rows


def periodic() -> list[Row]:
    """One solve of the periodic material."""
    rows = []
    for eps in (0.1, 0.05, 0.025):
        reference = np.array(ours("periodic", "converged", eps)["powers"])
        own = best_of_three("periodic", "effcoef", eps)
        row = {"ε": eps, "effcoef, CPU s": own["seconds"], "effcoef, energy error": energy_error(own, reference)}
        peer = best_of_three("periodic", "freefem", eps)
        if peer:
            row |= {
                "FreeFem++, CPU s": peer["seconds"],
                "FreeFem++, energy error": energy_error(peer, reference),
                "speed-up": peer["seconds"] / own["seconds"],
            }
        rows.append(row)
    return rows


def discs() -> list[Row]:
    """Periodic cells with inclusions, at ε = 0.025."""
    cells = ("the paper's smooth cell", "centred disc", "disc across two edges")
    references = {cell: np.array(ours("periodic", "converged", 0.025, cell)["powers"]) for cell in cells}
    runs = {(cell, "effcoef"): best_of_three("periodic", "effcoef", 0.025, cell) for cell in cells}
    runs["centred disc", "FreeFem++"] = best_of_three("periodic", "freefem_discs", 0.025)
    return [
        {
            "cell": cell,
            "solver": solver,
            "CPU s": run["seconds"],
            "time relative to the first row": run["seconds"] / runs[cells[0], "effcoef"]["seconds"],
            "energy error": energy_error(run, references[cell]) + (", warned" if run.get("warned") else ""),
        }
        for (cell, solver), run in runs.items()
        if run
    ]


def fitted() -> list[Row]:
    """Interfaces on other domains, random inclusions and images, against meshes that are fitted by hand."""
    return [row for case in CASES for row in fitted_rows(case)]


def fitted_rows(case: str) -> list[Row]:
    """A row for each solver of a case that is installed."""
    runs = {}
    for solver in CASES[case]:
        run = job("fitted_cases", "timed", case, solver)
        if run and run["seconds"] < QUICK and solver != "reference":
            again = ours("fitted_cases", "timed", case, solver)
            run["seconds"] = min(run["seconds"], again["seconds"])
        if run:
            runs[solver] = run
    reference = runs.pop("reference", None)
    baseline, *others = runs.values()
    return [
        {
            "case": case,
            "solver": solver,
            "CPU s": run["seconds"],
            "time relative to the baseline": run["seconds"] / baseline["seconds"] if others else "",
            "energy error": energy_error(run, np.array(reference["powers"])) if reference and "powers" in run else "",
            "warned": ("yes" if run["warned"] else "no") if solver == "effcoef" else "",
        }
        for solver, run in runs.items()
    ]


def log_normal() -> list[Row]:
    """Two-phase and log-normal materials of 40 by 40 cells."""
    rows = []
    for samples in (1, 1600):
        two_valued, own = (best_of_three("checkerboards", "either", kind, samples) for kind in (False, True))
        rows.append(
            {
                "realizations": samples,
                "checkerboard, CPU s": two_valued["seconds"],
                "log-normal, CPU s": own["seconds"],
                "time ratio": own["seconds"] / two_valued["seconds"],
                "log-normal, estimated error": f"{own['error']:.1e}",
            }
        )
    return rows


def growth() -> list[Row]:
    """One solve as the cells shrink, set-up included."""
    rows = []
    for cells in (100, 200, 400):
        random = ours("checkerboards", "single", "checkerboard", cells)
        periodic = ours("checkerboards", "single", "periodic", cells)
        rows.append(
            {
                "1/ε": cells,
                "checkerboard, CPU s": random["seconds"],
                "checkerboard, GB": random["GB"],
                "periodic, CPU s": periodic["seconds"],
                "periodic, GB": periodic["GB"],
            }
        )
    return rows


def fit() -> list[Row]:
    """Three energies of the periodic material at ε = 0.05."""
    return [row for loads in ("uniform", "Steklov") for row in ours("fits", "compare", loads)["rows"]]


def readings() -> list[Row]:
    """A fit of four-terminal readings on 16 electrodes."""
    seconds = {count: ours("fits", "readings", count)["seconds"] for count in (100, 1000, 10_000)}
    return [
        {"readings": count, "CPU s": own, "time relative to the first row": own / seconds[100]}
        for count, own in seconds.items()
    ]


def intervals() -> list[Row]:
    """The coverage of 95% intervals over 1,000 runs, each of 40 realizations of the checkerboard."""
    rows = [row for eps in (0.25, 0.1) for row in ours("intervals", "coverage", eps, 1000)["rows"]]
    headings = {entry: f"coverage of {entry}" for entry in ("A11", "A12", "A22")}
    return [{headings.get(key, key): value for key, value in row.items()} for row in rows]


def noise() -> list[Row]:
    """The bias, and the coverage of 95% intervals, over 1,000 runs under measurement noise."""
    rows = []
    for symmetry in ("isotropic", "full"):
        for contacts in (8, 16, 32):
            rows += ours("intervals", "under_noise", contacts, symmetry, 1000)["rows"]
        rows += ours("intervals", "of_energies", symmetry, 1000)["rows"]
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        data = "104 or 464 readings" if row["data"] in ("104 readings", "464 readings") else row["data"]
        groups.setdefault((data, row["stated"]), []).append(row)
    return [{"data": data, "noise stated": stated} | extremes(group) for (data, stated), group in groups.items()]


def extremes(cases: list[Row]) -> Row:
    """The worst bias of some cases, and the ranges of their coverage and their warnings."""

    def percentages(*keys: str) -> str:
        shares = [case[key] for case in cases for key in keys]
        return f"{min(shares):.1%} to {max(shares):.1%}"

    return {
        "cases": len(cases),
        "largest bias / std": f"{max(case['bias'] for case in cases):.2f}",
        "coverage": percentages("least", "most"),
        "fits that warn": percentages("warned"),
        "fits that blame the specimen": percentages("blamed"),
    }


def bulk() -> list[Row]:
    """Intervals for the homogenized tensor, over 400 realizations of each material on a square and on a disk."""
    return [ours("specimens", "summary", material, data, 400)["row"] for material, data in product(MATERIALS, DATA)]


def images() -> list[Row]:
    """Periodic images of a random two-phase material: contrast 100 in 2D, and 10 in 3D."""
    rows = []
    for side, dimension in ((250, 2), (500, 2), (1000, 2), (50, 3), (100, 3)):
        own = ours("images", "effcoef", side, dimension)
        row = {
            "pixels": f"{side}{'²³'[dimension - 2]}",
            "effcoef, CPU s": own["seconds"],
            "effcoef, GB": own["GB"],
            "effcoef, A11": f"{own['A11']:.4f} ± {own['error']:.1%}",
        }
        peer = job("images", "ngsolve", side) if dimension == 2 else None
        if peer:
            row |= {
                "NGSolve, CPU s": peer["seconds"],
                "NGSolve, GB": peer["GB"],
                "NGSolve, A11": f"{peer['A11']:.4f}",
                "speed-up": peer["seconds"] / own["seconds"],
            }
        rows.append(row)
    return rows


def book() -> list[Row]:
    """An explorer's update at its default settings, and a rerun of a chapter."""
    return ours("notebooks", "timings")["rows"]


EVERY = (
    checkerboard,
    periodic,
    discs,
    fitted,
    log_normal,
    growth,
    fit,
    readings,
    intervals,
    noise,
    bulk,
    images,
    corner,
    scan,
    book,
)
SECTIONS = {section.__name__: section for section in EVERY}

if __name__ == "__main__":
    unknown = set(sys.argv[1:]) - set(SECTIONS)
    if unknown:
        sys.exit(f"No section {', '.join(unknown)}. The sections are {', '.join(SECTIONS)}.")
    for name in sys.argv[1:] or SECTIONS:
        table = Table.of(SECTIONS[name](), digits=3)
        lines = [table.header, ["---"] * len(table.header), *table.rows]
        print(
            f"\n## {name}: {SECTIONS[name].__doc__}\n",
            *(f"| {' | '.join(line)} |" for line in lines),
            sep="\n",
            flush=True,
        )
