"""Builds one HTML file that holds its own style, scripts and data, and may load nothing else."""

import base64
import hashlib
import html
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.resources import files

_COMMON_SCRIPTS = ("dom.js", "times.js", "slots.js", "charts.js", "ties.js", "inside.js")
_SERVICE_SCRIPTS = (
    *("session.js", "tabs.js", "overview.js", "ledger.js", "timeline.js", "shift.js", "controls.js"),
)


@dataclass(frozen=True)
class Document:
    html: str
    policy: str  # its Content-Security-Policy


def assets(package: str, *names: str) -> list[str]:
    return [files(package).joinpath(name).read_text(encoding="utf-8") for name in names]


def offline_document(title: str, scripts: Sequence[str], data: object, plain: Iterable[str]) -> Document:
    """Scripts find `data` as JSON in the element #data. A reader that runs none shows the lines `plain`."""
    # Without "<", no name can end the element or open a comment.
    content = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return _document(
        title, scripts, plain, f'<script type="application/json" id="data">{content}</script>', "none"
    )


def service_document(title: str, scripts: Sequence[str]) -> Document:
    """The same for every caller: it gets its data from the service's routes, with the operator's token."""
    session = assets(__package__, *_SERVICE_SCRIPTS)
    return _document(title, [*session, *scripts], ["This page needs JavaScript."], "", "self", "service.css")


def _document(
    title: str, scripts: Sequence[str], plain: Iterable[str], data: str, connect: str, *styles: str
) -> Document:
    style = "\n".join(assets(__package__, "page.css", *styles))
    script = "\n".join(['"use strict";', *assets(__package__, *_COMMON_SCRIPTS), *scripts])
    # Trusted Types make the browser refuse any string as markup, so a name can only ever be text.
    policy = (
        f"default-src 'none'; script-src {_source(script)}; style-src {_source(style)}; img-src data:; "
        f"connect-src '{connect}'; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    paragraphs = "".join(f"<p>{html.escape(line)}</p>" for line in plain)
    text = f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{html.escape(title)}</title>
<link rel="icon" href="data:,">
<style>{style}</style>
</head>
<body>
<main><h1>{html.escape(title)}</h1>{paragraphs}</main>
{data}
<script>{script}</script>
</body>
</html>
"""
    return Document(text, policy)


def _source(content: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()}'"
