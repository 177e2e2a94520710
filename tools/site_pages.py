"""MkDocs hooks that add the API reference, and the pages that live outside docs/."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import probitflow

ROOT = Path(__file__).parents[1]
ON_THE_SITE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "LICENSE": "licence.md",
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    texts = {page: (ROOT / name).read_text(encoding="utf-8") for name, page in ON_THE_SITE.items()}
    names = sorted(
        probitflow.__all__, key=lambda name: (not name.islower(), name)
    )  # functions first
    entries = "".join(f"::: probitflow.{name}\n\n" for name in names)
    texts["api.md"] = f"# API reference\n\n[Python](python.md) gives an overview.\n\n{entries}"
    for page, text in texts.items():
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Links are written for the repository, while the site has all its pages in one folder."""
    return re.sub(
        r"\]\((?:\.\./|docs/)?([\w.-]+)(?=[#)])",
        lambda link: f"]({ON_THE_SITE.get(link[1], link[1])}",
        markdown,
    )
