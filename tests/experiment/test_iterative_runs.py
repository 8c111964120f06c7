"""The iterative filter with what only experiment files can say."""

import numpy as np
import pytest
from faults.comparing import assert_same_results

pytestmark = pytest.mark.mpi

MODEL = """\
def step(state, t0, t1, rng, forcing, rate):
    level = 0.8 * state["level"] + forcing["rain"].sum() + rate
    return {"level": level, "flow": 2 * level}
"""
EXPERIMENT = """\
model.name = "store.py:step"
variables.level = { mean = 1, std = 1, noise_std = 0.3 }
variables.flow = { output = true }
parameters.rate = { mean = 0, std = 0.5, noise_std = 0.05 }
forcing = { file = "rain.csv", noise = { rain = "50%" } }
observations = { file = "flow.csv", error_std = 0.5 }
ensemble.size = 9
filter.name = "etkf"
"""


def assert_same_analyses(found, expected):
    names = [name for name in expected if name.endswith(("mean", "spread"))]
    assert len(names) >= 4
    for name in names:
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("lag", [1, 3])
def test_forcing_outputs_and_parameters_with_noise_give_the_etkf(workspace, lag):
    workspace.write("store.py", MODEL)
    workspace.write("rain.csv", "time,rain\n1,1\n2,0\n3,2\n4,1\n5,0.5\n6,1\n")
    workspace.write("flow.csv", "time,flow\n1,4\n2,3\n4,8\n5,\n6,7\n")
    workspace.write("store.toml", EXPERIMENT)
    path = workspace.folder / "store.toml"
    expected = workspace.run(experiment=path)
    found = workspace.run("filter.name=ienks", f"filter.lag={lag}", experiment=path)
    assert_same_analyses(found, expected)
    assert found["passes"].tolist() == [2, 2, 2, 0, 2]


@pytest.mark.parametrize("lag", [1, 2])
def test_an_angle_that_crosses_its_seam_gives_the_etkf(workspace, lag):
    workspace.write("turn.py", "def step(state, t0, t1, rng):\n    return {'a': state['a'] + 4}\n")
    workspace.write("a.csv", "time,a\n1,2\n2,357\n3,5\n4,9\n")
    workspace.write(
        "turn.toml",
        'model.name = "turn.py:step"\nensemble.size = 9\nfilter.name = "etkf"\n'
        "variables.a = { mean = 352, std = 8, period = 360, noise_std = 3 }\n"
        'observations = { file = "a.csv", error_std = 4 }\n',
    )
    path = workspace.folder / "turn.toml"
    expected = workspace.run(experiment=path)
    found = workspace.run("filter.name=ienks", f"filter.lag={lag}", experiment=path)
    assert_same_analyses(found, expected)


@pytest.mark.parametrize("lag", [1, 2])
def test_a_model_that_is_linear_in_a_parameters_logarithm_gives_the_etkf(workspace, lag):
    workspace.write(
        "logs.py",
        "import numpy as np\n\ndef step(state, t0, t1, rng, rate):\n"
        "    return {'level': state['level'] / 2 + np.log(rate)}\n",
    )
    workspace.write(
        "logs.toml",
        'model.name = "logs.py:step"\nensemble.size = 9\nfilter.name = "etkf"\n'
        "variables.level = { mean = 0, std = 1 }\n"
        'parameters.rate = { distribution = "lognormal", mean = 1, std = 1, noise_std = 0.3 }\n'
        'observations = { file = "data.csv", error_std = 0.5 }\n',
    )
    path = workspace.folder / "logs.toml"
    expected = workspace.run(experiment=path)
    found = workspace.run("filter.name=ienks", f"filter.lag={lag}", experiment=path)
    assert_same_analyses(found, expected)


def test_a_local_twin_resumes_bit_for_bit(workspace):
    local = ["filter.name=ienks", "filter.lag=2", "filter.radius=8", "ensemble.size=6"]
    expected = workspace.run(*local, "twin.cycles=4", experiment="lorenz96")
    workspace.run(*local, "twin.cycles=2", experiment="lorenz96")
    arguments = workspace.arguments(*local, "twin.cycles=4", experiment="lorenz96")
    assert workspace.command(*arguments, "--resume") == 0
    assert_same_results(workspace.output, expected)


def test_a_lag_that_cannot_fit_is_refused(workspace):
    line = workspace.error("filter.name=ienks", "filter.lag=1000000000000")
    assert "filter.lag" in line and "GiB" in line


@pytest.mark.parametrize("key", ["observations.window", "observations.radius"])
def test_what_it_cannot_honour_is_refused(workspace, key):
    assert "IEnKS cannot" in workspace.error("filter.name=ienks", f"{key}=2")
