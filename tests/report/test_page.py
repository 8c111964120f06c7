"""`pardas report`: what the page holds, and what the command does with bad files."""

import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import h5py
import pytest
from runs import WALK

import pardas


class Page(HTMLParser):
    """The tags, the text, and the text inside each figure."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.figures = set(), "", []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        for name, value in attributes:
            if name in ("src", "href"):
                kind, content = value.split(",")
                assert kind == "data:image/svg+xml;base64"
                svg = ElementTree.fromstring(base64.b64decode(content))
                assert svg.find(".//{*}script") is None
                self.figures.append("\n".join(text.text for text in svg.iterfind(".//{*}text")))

    def handle_data(self, data):
        self.text += f"{data}\n"


def report(workspace):
    assert workspace.command("report", str(workspace.output)) == 0, workspace.err
    assert workspace.err == ""
    assert workspace.out.endswith(f"Report: {workspace.output / 'report.html'}\n")
    return Page(workspace.output / "report.html")


@pytest.mark.mpi
def test_users_names_stay_text(workspace):
    name = "<script>alert(1)</script> $\\x{ $ 水"
    workspace.write("data.csv", f"time,{name}\n1,0.5\n2,0.25\n3,1.5\n")
    workspace.output = workspace.folder / "<b>a & b"
    results = workspace.run(f"observations.columns={{ '{name}' = 0 }}")
    page = report(workspace)
    assert not {"script", "b"} & page.tags
    assert "<b>a & b" in page.text
    assert "<script>alert(1)</script>" in page.text
    assert name in page.figures[0]
    assert f"Log-likelihood\n{results['log_likelihood'].sum():.3f}\n" in page.text
    assert f"\n{results['observation_crps'][1:].mean():.4g}\n" in page.text


@pytest.mark.portable
def test_a_twin_on_a_line_has_every_check(workspace):
    results = workspace.run("twin.cycles=30", "twin.burn_in=10", experiment="lorenz96")
    page = report(workspace)
    assert f"Mean RMSE\n{results['rmse'][10:].mean():.4g}\n" in page.text
    titles = ["estimate − truth", "Error and spread", "Innovations"]
    titles += ["Rank histogram", "CRPS"]
    assert [title for title in titles if title not in "".join(page.figures)] == []
    assert not any("sample size" in one or "Time per cycle" in one for one in page.figures)


def test_dates_and_parameters(workspace):
    workspace.write("data.csv", "date,level\n2020-03-01,0.5\n2020-03-04,\n2020-03-09,1\n")
    workspace.write("walk.toml", WALK + "[parameters]\nnoise_std = { mean = 1, std = 0.1 }\n")
    results = workspace.run()
    page = report(workspace)
    assert "from 2020-03-01 to 2020-03-09" in page.text
    assert f"noise_std\n{results['noise_std_mean'][-1]:.5g} ±" in page.text


def test_only_finished_cycles_count(workspace):
    results = workspace.run()
    with h5py.File(workspace.output / "results.h5", "r+") as file:
        file.attrs["cycles_done"] = 2
    page = report(workspace)
    assert "2 of 4 cycles are done" in page.text
    assert f"Log-likelihood\n{results['log_likelihood'][:2].sum():.3f}\n" in page.text


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("damage", "cause"),
    [(None, "No such file"), (lambda whole: whole[:999], "cut short"), (lambda _: b"t", "damaged")],
)
def test_a_bad_file_gets_one_message(workspace, damage, cause):
    workspace.run()
    if damage:
        workspace.write("results.h5", damage((workspace.output / "results.h5").read_bytes()))
    assert workspace.command("report", str(workspace.folder)) == 2
    (line,) = workspace.err.splitlines()
    assert str(workspace.folder / "results.h5") in line
    assert cause in line


@pytest.mark.parametrize("units", ["m/s", "K", ""])
def test_an_rmse_over_variables_in_different_units_says_so(tmp_path, capsys, units):
    start = {"mean": 0, "std": 1}
    experiment = {
        "model": {"name": lambda state, t0, t1, rng, rate: state},
        "variables": {"a": start | {"units": "K"}, "b": start | {"units": units}},
        "parameters": {"rate": start | {"units": "1/s"}},
        "ensemble": {"size": 5},
        "twin": {"cycles": 1, "interval": 1},
        "observations": {"error_std": 1},
        "filter": {"name": "etkf"},
    }
    pardas.run_experiment(experiment, tmp_path)
    for text in capsys.readouterr().out, Page(pardas.write_report(tmp_path)).text:
        assert re.findall(r"pools ([\w/]+ and [\w/]+)", text) == ["K and m/s"] * (units == "m/s")
