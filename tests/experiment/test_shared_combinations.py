"""Programs on restart files and parallel models, with all else that a forecast may have.

Each must give the bits of a plain function whose members stay at home,
though it is stopped and resumed.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import witness
from members import MemberSpace
from mpi4py import MPI
from runs import Workspace, read_results

WORLD = MPI.COMM_WORLD
pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::pardas.FilterWarning")]

DRIVEN = f"""\
import sys
sys.path.append({str(Path(witness.__file__).parent)!r})
from witness import CELLS, OTHERS, TAIL, step

def driven(x, others, t0, t1, seed, gain, rain, odds):
    if odds and seed % odds == 0:
        raise SystemExit("bad luck")
    return step([gain * value + 0.1 * sum(rain) for value in x], *others, t0, t1, seed)

def function(x, t0, t1, rng, kept, forcing, gain, odds):
    others, seed = [float(kept[name]) for name in OTHERS], int(rng.integers(1, 2**31 - 1))
    result = driven(x.tolist(), others, t0, t1, seed, gain, forcing["rain"].tolist(), odds)
    kept.update(zip(OTHERS, result[CELLS:]))
    return result[:CELLS]

def parallel(x, t0, t1, rng, kept, forcing, comm, gain, odds):
    results = comm.allgather(function(x, t0, t1, rng, kept, forcing, gain, odds))
    return None if comm.rank else results[-1]

if __name__ == "__main__":
    content = open("input.nc", "rb").read()
    given, (t0, t1, seed, gain, odds) = TAIL.unpack(content[-TAIL.size :]), map(float, sys.argv[1:])
    rain = [float(line.split(",")[1]) for line in list(open("forcing.csv"))[1:]]
    result = driven(given[:CELLS], given[CELLS:], t0, t1, seed, gain, rain, odds)
    open("output.nc", "wb").write(content[: -TAIL.size] + TAIL.pack(*result))
"""
BLOCKS = """\
import pardas
from driven import function

class Parallel(pardas.Model):
    def __init__(self, odds):
        self.odds = odds

    def advance(self, block, t0, t1, rng, kept, forcing, comm, gain):
        rains = ({"rain": rain} for rain in forcing["rain"])
        for row, (x, own, rain) in enumerate(zip(block, kept, rains)):
            x[:] = function(x, t0, t1, rng.generator(row), own, rain, gain[row, 0], self.odds)
        results = comm.allgather(block)
        return None if comm.rank else results[-1]
"""
WORDS = ["{t0}", "{t1}", "{seed}", "{gain}", "{odds}"]
SCRIPT = 'test -s {forcing} && exec "$@"'
COMMAND = ["sh", "-c", SCRIPT, "sh", sys.executable, "-I", "-S", "driven.py", *WORDS]
CREWS = min(2, WORLD.size), WORLD.size  # before and after the stop
MODELS = [
    f'command = {json.dumps(COMMAND)}\nformat = "netcdf"\nwork_folder = "."',
    'name = "driven.py:parallel"',
    'name = "blocks.py:Parallel"',
]
REST = """
odds = 7
[parameters]
gain = {mean = 1, std = 0.1}
[ensemble]
file = "m*.nc"
variables = ["x"]
on_failure = "replace"
[forcing]
file = "rain.csv"
noise = {rain = "30%"}
[observations]
error_std = 1
[twin]
cycles = 4
interval = 1
model = {odds = 0}
[forecast]
length = 1
"""
SPREAD = "filter={name='etkf', increment_over='50%', increment_steps=2}"
CASES = {
    "increments": [SPREAD, "observations.window=2", "smoother.lag=1"],
    "sir": ["filter={name='sir', resample_below=1}", "observations.window=2", "smoother.lag=1"],
    "enkf-sis": ["filter={name='enkf-sis', proposal_size=7}"],
    "ienks": ["filter={name='ienks', lag=2, iterations=1}"],
    "nudging": ["filter={name='nudging-sis'}", "model.odds=11"],
    "calibration": ["calibration.steps=2", "model.odds=19"],
}


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=[pytest.mark.long] * (case != "increments")) for case in CASES],
)
def test_the_bits_are_those_of_a_plain_function(shared_tmp, capsys, monkeypatch, case):
    space, calibrates = MemberSpace(shared_tmp, capsys), case == "calibration"
    arguments = [
        "calibrate" if calibrates else "run",
        *Workspace.arguments(space, *CASES[case])[1:],
    ]

    def run(model, *more):
        space.write("walk.toml", f"[model]\n{model}{REST}")
        assert space.command(*arguments, *more) == 0, (model, space.err)
        return read_results(space.output)

    monkeypatch.syspath_prepend(shared_tmp)
    space.write("driven.py", DRIVEN)
    space.write("blocks.py", BLOCKS)
    space.write("rain.csv", "time,rain\n" + "".join(f"{at / 4},1\n" for at in range(25)))
    space.once(lambda: witness.save_members(shared_tmp, 6))
    with monkeypatch.context() as patch:
        patch.setattr("pardas.cycle.forecast.Forecaster.has_room", lambda *_: False)
        expected = run('name = "driven.py:function"')
    assert calibrates or expected["members_replaced"].any()
    for model in MODELS:
        first, then = (f"{model}\nranks_per_member = {n if 'name' in model else 1}" for n in CREWS)
        run(first, "--overwrite", *([] if calibrates else ["--set", "twin.cycles=2"]))
        found = run(then, "--resume")
        for name in filter(lambda name: name.startswith(("x_", "gain_")), expected):
            np.testing.assert_array_equal(found[name], expected[name], f"{name} of {model}")
