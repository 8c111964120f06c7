"""The parts of a page. All text goes through `tag`, which escapes it."""

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from pardas.report.drawing import Picture, report_style
from pardas.report.verdict import Finding

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""


def document(
    name: str, verdict: Iterable[Finding], body: Iterable[str], attributes: Mapping[str, Any]
) -> str:
    """A `body` that draws as it is read gets the report's style."""
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    parts = [_HEAD, tag("title", f"{name}: pardas report"), f"<style>{style}</style>"]
    parts += ["<main>", tag("h1", name)]
    for finding in verdict:
        words = [tag("p", text) for text in (finding.evidence, finding.advice) if text]
        parts += [f'<section class="{finding.level}">', tag("h3", finding.title), *words]
        parts.append("</section>")
    with report_style():
        parts += body
    parts.append(tag("pre", attributes["experiment"]))
    parts.append(tag("footer", f"Results of pardas {attributes['pardas_version']}"))
    return "\n".join([*parts, "</main></html>\n"])


def tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [[tag("th", text) for text in head]]
    lines += [[tag("td", text) for text in row] for row in rows]
    return "<table><tr>" + "</tr><tr>".join(map("".join, lines)) + "</tr></table>"


def definitions(facts: Mapping[str, str]) -> str:
    return f"<dl>{''.join(tag('dt', key) + tag('dd', text) for key, text in facts.items())}</dl>"


def figure(picture: Picture) -> str:
    source = f"data:image/svg+xml;base64,{b64encode(picture.svg).decode()}"
    image = f'<img src="{source}" alt="{escape(picture.caption)}">'
    return f"<figure>{image}{tag('figcaption', picture.caption)}</figure>"


def number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
