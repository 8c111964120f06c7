"""The HTML page. All text goes through `_tag`, which escapes it."""

from base64 import b64encode
from collections.abc import Iterator
from html import escape
from importlib.resources import files

import numpy as np

from pardas.observations.fates import FATES, in_words
from pardas.report.diagnostics import diagnostic_pictures
from pardas.report.digest import Digest
from pardas.report.drawing import Picture, moment, report_style
from pardas.report.estimates import estimate_pictures
from pardas.report.verdict import Finding

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""


def page(title: str, run: Digest, verdict: list[Finding]) -> str:
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    parts = [_HEAD, _tag("title", f"{title}: pardas report"), f"<style>{style}</style>"]
    with report_style():
        parts += ["<main>", _tag("h1", title), *_body(run, verdict), "</main></html>\n"]
    return "\n".join(parts)


def _tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def _body(run: Digest, verdict: list[Finding]) -> Iterator[str]:
    for finding in verdict:
        yield f'<section class="{finding.level}">'
        yield _tag("h3", finding.title)
        yield from (_tag("p", text) for text in (finding.evidence, finding.advice) if text)
        yield "</section>"
    yield f"<dl>{''.join(_tag('dt', key) + _tag('dd', text) for key, text in _facts(run))}</dl>"
    for variable in run.variables:
        yield _tag("h2", f"The estimate of {variable.stored.name}")
        yield from map(_figure, estimate_pictures(run, variable))
    if run.variables_left_out:
        yield _tag("p", f"{run.variables_left_out} more variables are neither shown nor checked.")
    if pictures := list(diagnostic_pictures(run)):
        yield _tag("h2", "Checks")
        yield from map(_figure, pictures)
    yield _tag("h2", "The experiment")
    yield _tag("pre", run.attributes["experiment"])
    yield _tag("footer", f"Results of pardas {run.attributes['pardas_version']}")


def _figure(picture: Picture) -> str:
    source = f"data:image/svg+xml;base64,{b64encode(picture.svg).decode()}"
    image = f'<img src="{source}" alt="{escape(picture.caption)}">'
    return f"<figure>{image}{_tag('figcaption', picture.caption)}</figure>"


def _facts(run: Digest) -> Iterator[tuple[str, str]]:
    yield "Filter", f"{run.settings['filter']['name']}, {run.members:,} members"
    if run.done > 1:
        yield "Cycles", f"{run.done:,}, from {moment(run, 0)} to {moment(run, run.done - 1)}"
    if run.burn_in:
        yield "Burn-in", f"{run.burn_in:,} cycles, left out of means and checks"
    yield "Observations", in_words({fate: run.total(f"observations_{fate}") for fate in FATES})
    if "rmse" in run.scalars:
        yield "Mean RMSE", f"{run.mean('rmse'):.4g}"
    yield "Mean ESS", f"{run.mean('ess'):.1f}"
    if np.isfinite(crps := run.observed.since(run.burn_in)["crps"]).any():
        yield "Mean CRPS", f"{np.nanmean(crps):.4g}"
    if not np.isnan(run.scalars["log_likelihood"]).any():
        yield "Log-likelihood", f"{run.total('log_likelihood'):.3f}"
    for variable in run.variables:
        if not variable.stored.shape:
            mean, spread = (float(variable.last[key]) for key in ("mean", "spread"))
            yield variable.stored.name, f"{mean:.5g} ± {spread:.2g}"
    forecast, analysis = (run.total(f"{step}_seconds") for step in ("forecast", "analysis"))
    yield "Time", f"forecast {forecast:.2f} s, analysis {analysis:.2f} s"
    yield "Ranks", str(run.attributes["ranks"])
