"""The smoother on the page."""

import re
from base64 import b64decode

import numpy as np
import pytest

import pardas
from pardas.cli import main


@pytest.mark.parametrize("is_smoothed", [True, False])
def test_a_field_is_drawn_beside_the_filters(tmp_path, is_smoothed):
    tables = {
        "model": lambda state, t0, t1, rng: {"u": np.roll(state["u"], 1, axis=1)},
        "variables": {"u": {"shape": [2, 3], "mean": 0.0, "std": 1.0}},
        "ensemble": {"size": 10},
        "observations": {"error_std": 1.0},
        "twin": {"cycles": 5, "interval": 1.0},
        "filter": {"name": "etkf"},
    } | ({"smoother": {"lag": 2}} if is_smoothed else {})
    results = pardas.run_experiment(tables, tmp_path, quiet=True)
    assert main(["report", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    drawn = "".join(b64decode(one).decode() for one in re.findall('base64,([^"]*)', page))
    for words in ("smoother's 90% band", "smoother − truth", "Error of u"):
        assert (words in drawn) == is_smoothed
    if is_smoothed:
        assert f"2 more cycles; mean RMSE {float(results.smoothed_rmse.mean()):.4g}" in page
