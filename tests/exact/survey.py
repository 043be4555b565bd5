"""Judge the defaults against exact answers: ``python tests/exact/survey.py COUNT [FIRST]`` prints a table."""

import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
from exact_problems import FAMILIES, draw

import effcoef as ec


@dataclass
class Verdict:
    family: str
    off: float
    error: float | None
    tolerance: float
    warned: bool
    seconds: float
    refused: bool

    @property
    def silently_wrong(self):
        return not self.warned and not self.off <= max(self.tolerance, 2 * self.error)


def judge(number, family=None):
    """A refusal counts as a warning: it is no answer, and says so."""
    family, problem = draw(number, family)
    start = time.process_time()
    refused = False
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            task = fitted if problem.symmetry else measured if problem.loads else homogenized
            off, error = task(problem)
        except ec.InputError as refusal:
            off, error = np.nan, None
            caught.append(refusal)
            refused = True
    tolerance = 1e-2 if problem.specimen.dimension == 3 else 1e-3
    return Verdict(family.__name__, off, error, tolerance, bool(caught), time.process_time() - start, refused)


def fitted(problem):
    """The true and the estimated error of the tensor."""
    energies = -np.array(problem.powers) / 2
    data = ec.Measurements(problem.loads, energies, specimen=problem.specimen, probes=problem.probes)
    fit = ec.identify(data, symmetry=problem.symmetry)
    return ec.tensor_error(fit.coefficient, problem.material), fit.error


def homogenized(problem):
    """The same for a cell's tensor."""
    result = ec.homogenize(problem.material)
    return ec.tensor_error(result.coefficient, problem.powers), result.error


def measured(problem):
    """The true and the estimated error of the worst datum."""
    exact = np.array(problem.powers)
    result = ec.measure(problem.material, problem.loads, specimen=problem.specimen, probes=problem.probes)
    # A reading near zero is judged as a fit weighs it: against the median and the largest one.
    floor = max(np.median(abs(exact)) / 10, abs(exact).max() / 1000) if problem.probes else 0
    return (abs(result.powers - exact) / abs(exact).clip(floor)).max(), result.error


def row(name, verdicts):
    quiet = [verdict.off / verdict.tolerance for verdict in verdicts if not verdict.warned]
    seconds = [verdict.seconds for verdict in verdicts]
    cells = [
        name,
        len(verdicts),
        sum(verdict.silently_wrong for verdict in verdicts),
        sum(verdict.warned for verdict in verdicts),
        f"{max(quiet, default=np.nan):.2g}",
        f"{np.median(seconds):.2f}",
        f"{max(seconds):.1f}",
    ]
    return "| " + " | ".join(map(str, cells)) + " |"


def main(count, first=0):
    verdicts = []
    for number in range(first, first + count):
        verdicts.append(judge(number))
        print(number, verdicts[-1], file=sys.stderr, flush=True)
    times = "Median CPU time (s) | Longest CPU time (s)"
    print(f"| Family | Problems | Silently wrong | With a warning | Largest error / tolerance | {times} |")
    print("|---|---|---|---|---|---|---|")
    for name in (family.__name__ for family in FAMILIES[:count]):
        print(row(f"`{name}`", [verdict for verdict in verdicts if verdict.family == name]))
    print(row("All", verdicts))
    refusals = [verdict.seconds for verdict in verdicts if verdict.refused]
    print(f"\n{len(refusals)} were refused, each within {max(refusals, default=0):.1f} s.")
    return any(verdict.silently_wrong for verdict in verdicts) or sum(v.warned for v in verdicts) > count / 10


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
