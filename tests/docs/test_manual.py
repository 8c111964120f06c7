"""The manual's examples run, its links lead somewhere, and it names every key."""

import re
import runpy
import shlex
import subprocess
import tomllib
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from runs import read_results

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


def test_the_readme_leads_to_a_report():
    run_commands(blocks("README", "sh")[1])
    assert Path("results/river/report.html").exists()


def test_the_second_command_resumes_the_first():
    run_commands(*blocks("checkpoints", "sh"))
    assert "Resuming after cycle 100" in Path("log").read_text()
    assert read_results(Path("results/long"))["cycles_done"] == 200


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
    """A whole twin is run. Of the others, which need files, the keys are checked."""
    for block in blocks(page, "toml"):
        tables = tomllib.loads(block)
        for name in tables.keys() - {"seed", "parameters", "model", "filter"}:
            assert tables[name].keys() <= TABLES[name].model_fields.keys()
        if tables.keys() >= {"twin", "model", "filter"}:
            Path("twin.toml").write_text(block)
            assert main(["run", "twin.toml", "--overwrite"]) == 0
            assert read_results(Path("results/twin"))["cycles_done"] == tables["twin"]["cycles"]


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


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text(page), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_key_is_documented():
    reference = text("experiment-file") + text("observation-tables")
    keys = [(name, key) for name, table in TABLES.items() for key in table.model_fields]
    assert [key for name, key in keys if not re.search(rf"`({name}\.)?{key}\b", reference)] == []
