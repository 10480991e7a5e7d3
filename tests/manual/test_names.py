"""Every command, flag, target and source file that a page names exists."""

import re

import pytest
from typer.main import get_command

from tests.manual.pages import PAGES, ROOT, snippets
from tieline.cli.main import app

TIELINE = get_command(app)
OF_DOCKER = {"--build", "--build-arg", "--volumes"}
# How the product is called: by its name, or as a container's entry point. A group may stand without it.
CALL = re.compile(
    r"(?:^|&& |\| |/bin/|exec \S+ )tieline (.*)|run --rm party (.*)|^((?:region|coordinator|keys) [a-z].*)"
)
FLAG = re.compile(r"--[\w-]+")
SOURCE = re.compile(r"(?:api|benchmarks|cli|coordinator|deploy|docs|services|shared|study|tests)/[\w./@-]*")


def flags(command):
    return {"--help", *(name for each in command.params for name in (*each.opts, *each.secondary_opts))}


def every_flag(command):
    return flags(command).union(*map(every_flag, getattr(command, "commands", {}).values()))


def command_faults(line):
    command, words = TIELINE, re.split(r" (?:\||&&|;) ", line)[0].split()
    while hasattr(command, "commands") and words and not words[0].startswith("-"):
        if (name := words.pop(0)) not in command.commands:
            return [f"no command {name}"]
        command = command.commands[name]
    return [f"no flag {flag}" for flag in FLAG.findall(" ".join(words)) if flag not in flags(command)]


def faults_in(snippet):
    if call := CALL.search(snippet):
        yield from command_faults(call[call.lastindex])
    elif FLAG.match(snippet):
        scripts = "".join(path.read_text("utf-8") for path in (ROOT / "benchmarks").glob("*.py"))
        flag = FLAG.match(snippet)[0]
        if flag not in every_flag(TIELINE) | OF_DOCKER and f'"{flag}"' not in scripts:
            yield f"no flag {flag}"
    elif snippet.startswith("make "):
        targets = re.findall(r"^(\S+):", (ROOT / "Makefile").read_text(), re.M)
        yield from (f"no target {word}" for word in snippet.split()[1:] if word not in targets)
    elif script := re.search(r"python (benchmarks/\w+\.py)(.*)", snippet):
        code = (ROOT / script[1]).read_text("utf-8") if (ROOT / script[1]).exists() else ""
        yield from (f"no flag {flag}" for flag in FLAG.findall(script[2]) if f'"{flag}"' not in code)
    for path in filter(SOURCE.fullmatch, snippet.split()):
        if "NAME" not in path and not (ROOT / path).exists():
            yield f"no file {path}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_what_a_page_names_exists(page):
    found = snippets(page.read_text("utf-8"))

    assert [f"{snippet}: {fault}" for snippet in found for fault in faults_in(snippet)] == []


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("Run `tieline region uplaod DIR`.", "no command uplaod"),
        ("Or `coordinator round DIR --load x`.", "no flag --load"),
        ("```sh\ntieline solve x \\\n  --output y  # --z\n```", "no flag --output"),
        ("1. So:\n\n   ```sh\n   docker compose exec party tieline well\n   ```", "no command well"),
        ("    tieline solve x --solvers highs\n", "no flag --solvers"),
        ("Give `--quick N`.", "no flag --quick"),
        ("`make manual`", "no target manual"),
        ("`python benchmarks/speed.py --quick`", "no flag --quick"),
        ("See `shared/geometry/`.", "no file shared/geometry/"),
    ],
)
def test_a_wrong_name_is_found(text, fault):
    assert [each for snippet in snippets(text) for each in faults_in(snippet)] == [fault]
