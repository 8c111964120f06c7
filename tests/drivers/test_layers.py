import re
from pathlib import Path

from launch import launch

DRIVER = Path(__file__).parents[2] / "drivers" / "layers.py"


def test_vertical_localization_helps_and_a_stride_costs_little(tmp_path):
    job = launch(DRIVER, "--quick", "-o", tmp_path, cwd=tmp_path, timeout=200)
    assert job.returncode == 0, job.stderr
    rmse = {name: float(value) for name, value in re.findall(r"(\S.*?) +([\d.]+) ±", job.stdout)}
    plain, vertical = "radius 11", "radius 11, vertical_radius 4"
    assert rmse[vertical] < rmse[plain] < rmse["no data"]
    for name in (plain, vertical):
        assert rmse[f"{name}, stride 3"] < 1.03 * rmse[name]
