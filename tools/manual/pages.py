"""The fenced blocks of a page. CONTRIBUTING.md says what each kind means."""

import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"(?:^(?:`(?P<file>[\w/.-]+)`|<!-- (?P<mark>[a-z ]+): (?P<subject>.*?) -->)\n\n?)?"
    r"^```(?P<language>\w*)\n(?P<text>(?s:.*?))^```",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Block:
    language: str
    text: str
    span: tuple[int, int]  # of the text, in its page
    mark: str  # "file" under a file's name, or the words before the colon of a comment
    subject: str


def blocks_of(page: Path) -> list[Block]:
    return [
        Block(
            found["language"],
            found["text"],
            found.span("text"),
            "file" if found["file"] else found["mark"] or "",
            found["file"] or found["subject"] or "",
        )
        for found in BLOCK.finditer(page.read_text(encoding="utf-8"))
    ]


def shows_output(page: Path) -> bool:
    return any(block.language == "text" for block in blocks_of(page))
