"""How often the verdict faults a sound twin. `python tests/report/false_alarms.py 100` counts."""

import sys
import tempfile
import warnings
from pathlib import Path

import pardas
from pardas.io.results.reader import stored_results
from pardas.report.digest import digest
from pardas.report.verdict import findings

FILTERS = ("sir", "etkf")
LEVELS = (1.0, 200.0)
ERRORS = {
    "gaussian": lambda level: {"error_std": level**0.5},
    "poisson": lambda _: {"likelihood": "poisson"},
    "negative-binomial": lambda _: {"likelihood": "negative-binomial", "dispersion": 5},
}


class Rate(pardas.Model):
    """A positive rate, whose logarithm returns to that of its level."""

    def __init__(self, level):
        self.level = level

    def advance(self, block, t0, t1, rng):
        return self.level**0.2 * (block + 0.01) ** 0.8 * 1.2 ** rng.normal(1)


def alarms(folder, errors, level, name, seed, **twin):
    tables = {
        "seed": seed,
        "model": {"name": Rate(level)},
        "variables": {"rate": {"mean": level, "std": 0.3 * level, "min": 0}},
        "ensemble": {"size": 200},
        "observations": ERRORS[errors](level),
        "twin": {"cycles": 30, "interval": 1, **twin},
        "filter": name,
    }
    with warnings.catch_warnings(action="ignore"):
        pardas.run_experiment(tables, out=folder, overwrite=True, quiet=True)
    with stored_results(Path(folder) / "results.h5") as results:
        return [one for one in findings(digest(results)) if one.level in ("bad", "warning")]


if __name__ == "__main__":
    count = int(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        for errors in ERRORS:
            for level in LEVELS:
                for name in FILTERS:
                    found = [alarms(folder, errors, level, name, seed) for seed in range(count)]
                    said = [f"{one.title}: {one.evidence}" for own in found for one in own]
                    print(errors, level, name, sum(map(bool, found)), "of", count, said, flush=True)
