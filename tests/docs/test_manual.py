"""The manual's examples run, its links lead somewhere, and it names every key."""

import inspect
import pkgutil
import re
import runpy
import shlex
import subprocess
import tomllib
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from runs import read_results

import pardas
from pardas.cli import main
from pardas.experiment.settings.schema import TABLES

ROOT = Path(__file__).parents[2]
PAGES = {page.stem: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]}


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.S | re.M)


def run_python(source):
    Path("example.py").write_text(source, encoding="utf-8")
    return runpy.run_path("example.py")


def run_commands(block):
    """The pardas commands of a shell block, in this process."""
    for line in block.splitlines():
        line = re.sub(r"mpiexec -n \d+ python -m pardas.run", "pardas run", line)
        line = re.sub(r"mpiexec -n \d+ ", "", line)
        if line.startswith("pardas "):
            command, _, target = line.partition("#")[0].partition(">")
            with open(target.strip() or "log", "w") as out, redirect_stdout(out):
                assert main(shlex.split(command)[1:]) == 0, line


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python") and p != "tutorial"])
def test_python_examples(page):
    source = "\n".join(blocks(page, "python"))
    if "results/nile" in source:
        assert main(["run", "nile", "--set", "filter.name=etkf"]) == 0
    if "./model" in source:
        subprocess.run(["cc", ROOT / "examples/c-model/model.c", "-o", "model", "-lm"], check=True)
    assert any(not name.startswith("__") for name in run_python(source))


@pytest.mark.long
def test_the_readme_leads_to_a_report():
    run_commands(*blocks("README", "sh"))
    assert Path("results/river/report.html").exists()


def test_the_second_command_resumes_the_first():
    run_commands(*blocks("checkpoints", "sh"))
    assert "Resuming after cycle 100" in Path("log").read_text()
    assert read_results(Path("results/long"))["cycles_done"] == 200


def test_restarts_come_back_with_the_analysis():
    Path("ocean.toml").write_text(*blocks("restarts", "toml"))
    run_python(*blocks("restarts", "python"))
    run_commands(*blocks("restarts", "sh"))
    files = [xr.load_dataset(f"results/ocean/restarts/m{k}.nc") for k in range(5)]
    assert np.mean([file.temp[0] for file in files]) == pytest.approx(2 + 2.5 / 2.75)
    assert all(file.salt == 35 for file in files)


def test_the_tutorial_finds_the_rate_that_it_states():
    model, reading = blocks("tutorial", "python")
    Path("tea.py").write_text(model)
    for kind in ("csv", "toml"):
        Path(f"tea.{kind}").write_text(*blocks("tutorial", kind))
    run_commands(*blocks("tutorial", "sh"))
    results = run_python(reading)["results"]
    found = f"{float(results.rate_mean[-1]):.3f} ± {float(results.rate_spread[-1]):.3f}"
    assert f"about {found}" in text("tutorial")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")])
def test_experiment_examples(page):
    """A whole twin experiment is run. Of the others, which need files, the keys are checked."""
    for block in blocks(page, "toml"):
        tables = tomllib.loads(block)
        for name in tables.keys() - {"seed", "variables", "parameters", "model", "filter"}:
            for table in tables[name] if isinstance(tables[name], list) else [tables[name]]:
                assert table.keys() <= TABLES[name].model_fields.keys()
        if tables.keys() >= {"twin", "model", "filter"}:
            Path("twin.toml").write_text(block)
            assert main(["run", "twin.toml", "--overwrite"]) == 0
            assert read_results(Path("results/twin"))["cycles_done"] == tables["twin"]["cycles"]


def test_agencies_files_lead_to_an_analysis():
    gauge, ocean = blocks("agency-files", "toml")
    for name, content in {"gauge.toml": gauge, "ocean.toml": ocean}.items():
        Path(name).write_text(content)
    Path("flow.rdb").write_text(blocks("agency-files", "text")[0])
    for folder in ("restarts", "argo"):
        Path(folder).mkdir()
    day = {"units": "days since 1950-01-01", "standard_name": "time"}
    axes = {"time": ("time", [25000], day), "depth": ("depth", [5.0, 50], {"units": "m"})}
    for member in range(5):
        temp = (
            ("time", "depth", "lat", "lon"),
            np.full((1, 2, 2, 2), 286.15 + member),
            {"units": "K"},
        )
        restart = xr.Dataset({"temp": temp}, axes | {"lat": [10.0, 11], "lon": [20.0, 21]})
        restart.to_netcdf(f"restarts/m{member}.nc")
    samples = ("N_PROF", "N_LEVELS")
    profile = {
        "JULD": ("N_PROF", [25002.5], day),
        "LATITUDE": ("N_PROF", [10.0]),
        "LONGITUDE": ("N_PROF", [20.0]),
        "PRES_ADJUSTED": (samples, [[6.0, 9, 12]], {"units": "decibar", "axis": "Z"}),
        "TEMP_ADJUSTED": (samples, [[16.0, 17, 25]], {"units": "degree_Celsius"}),
        "TEMP_ADJUSTED_QC": (samples, [[1, 2, 4]]),
    }
    xr.Dataset(profile).to_netcdf("argo/float.nc")
    for commands in blocks("agency-files", "sh"):
        run_commands(commands)
    assert list(read_results(Path("results/gauge"))["observations_used"]) == [1, 1, 0]
    found = read_results(Path("analysis"))["temp_mean"][0, 0, 0, 0]
    assert found == pytest.approx(288.15 + 1.5 * 2.5 / (2.5 + 0.125))


def test_links():
    broken = []
    for name, page in PAGES.items():
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text(name)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target.stem)):
                broken.append((name, link))
    assert broken == []
    assert [name for name in PAGES if f"/{name}.md" not in text("README")] == ["README"]


def test_the_files_that_it_names_exist():
    named = r"(?<![\w/.])(?:drivers|pardas|scripts|tests|examples|slurm)/[\w/.-]*\w"
    paths = {path for page in PAGES for path in re.findall(named, text(page))}
    assert [path for path in sorted(paths) if not (ROOT / path).exists()] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text(page), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_key_is_documented():
    reference = text("experiment-file") + text("observation-tables")
    keys = [(name, key) for name, table in TABLES.items() for key in table.model_fields]
    assert [key for name, key in keys if not re.search(rf"`({name}\.)?{key}\b", reference)] == []


def test_the_api_page_leads_to_every_public_name_and_its_parts():
    rows = re.findall(r"^\| \[`([\w.]+)`\]\((\S+)\) \|[^|]*\|(.*)", text("api"), re.M)
    assert {name for name, _, _ in rows} >= set(pardas.__all__) - {"__version__"}
    for name, path, parts in rows:
        found = pkgutil.resolve_name(f"pardas.{name}")
        source = inspect.getsourcefile(inspect.unwrap(found))
        assert source.endswith(path.removeprefix("../..")), name
        known = {*dir(found), *getattr(found, "__annotations__", ())}
        assert set(re.findall(r"`(\w+)`", parts)) <= known, name


def test_every_citation_is_in_the_bibliography():
    listed = set(re.findall(r"^- (\w+).*? \((\d{4})\)", text("bibliography"), re.M))
    citation = r"([A-Z]\w+)(?:, \w+)?(?: & \w+| and others)? \(?((?:19|20)\d\d)[),;]"
    pages = [" ".join(text(page).split()) for page in PAGES if page != "bibliography"]
    assert {found for page in pages for found in re.findall(citation, page)} == listed


def test_pages_have_distinct_names():
    """PAGES would silently drop one of two."""
    assert len(PAGES) == 1 + len(list(ROOT.glob("docs/**/*.md")))


def test_the_first_three_groups_take_under_an_hour():
    """At 200 words a minute, with 1,500 left for the docstrings of the API page."""
    pages = [name for name, page in PAGES.items() if page.parent.name not in ("methods", ROOT.name)]
    words = [word for page in pages for word in text(page).split() if re.search(r"\w", word)]
    assert len(words) < 60 * 200 - 1500
