"""MkDocs hooks, so that pages written for the repository also work as a site."""

import re
from pathlib import Path

import griffe
from mkdocs.exceptions import PluginError

API_PAGE = "reference/api.md"
TABLE = re.compile(r"(?:^\|.*\n)+", re.M)
API_ROW = re.compile(r"^\| \[`([\w.]+)`\]\([^)]+\.py\) \|([^|]*)\|(.*)", re.M)
LINK = re.compile(r"\[([^\]]+)\]\((\.\./[^)#\s]+)\)")
REMOTE = re.compile(r"""(?:<link[^>]* href|<[^>]* src)=["']((?:https?:)?//[^"']*)""")

# Without this, a model's `space` would be shown as a method.
griffe.stdlib_decorators["pardas.models.base._settable"] = {"property"}


def on_page_markdown(markdown, page, config, files):
    if page.file.src_uri == API_PAGE:
        markdown = TABLE.sub(with_docstrings, markdown)
    folder, docs = Path(page.file.abs_src_path).parent, Path(config.docs_dir).resolve()

    def unlink_source(link):
        """The site holds no source files. A link to a missing one stays, and fails the build."""
        target = (folder / link[2]).resolve()
        return link[1] if target.exists() and not target.is_relative_to(docs) else link[0]

    return LINK.sub(unlink_source, markdown)


def on_post_page(output, page, config):
    if remote := REMOTE.search(output):
        raise PluginError(f"{page.file.src_uri} would load {remote[1]} from the network")


def with_docstrings(table):
    """A table of names, then each one's docstring with the parts that its third cell lists."""
    blocks = [API_ROW.sub(r"| [`\1`][pardas.\1] |\2|\3", table[0])]
    for name, _, parts in API_ROW.findall(table[0]):
        members = re.findall(r"`(\w+)`", parts)
        blocks.append(f"::: pardas.{name}\n    options:\n      members: {members}\n")
    return "\n".join(blocks)
