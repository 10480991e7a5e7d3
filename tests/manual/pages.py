"""The manual's pages, and the code that they show."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = sorted(page for pattern in ("*.md", "docs/*.md", "deploy/*.md") for page in ROOT.glob(pattern))
_FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.S | re.M)


def text_of(page):
    """A whole page, or with `page#Heading` that section of it."""
    path, _, heading = page.partition("#")
    text = (ROOT / path).read_text("utf-8")
    return text.split(f"\n## {heading}\n")[1].split("\n## ")[0] if heading else text


def blocks(page, language):
    return [code for found, code in _FENCED.findall(text_of(page)) if found == language]


def snippets(text):
    """Each line of a shell's or an indented block, and each span of code in the prose."""
    shell = "".join(code for language, code in _FENCED.findall(text) if language in ("sh", "console"))
    prose = _FENCED.sub("", text)
    lines = shell.replace("\\\n", " ").splitlines() + re.findall(r"^ {4}(\w.*)", prose, re.M)
    return [re.sub(r"^\$ |(^| )#.*", "", line).strip() for line in lines] + re.findall(r"`([^`\n]+)`", prose)
