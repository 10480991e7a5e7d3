"""Writes docs/reference.md from the commands' help and the settings' docstrings. `make reference` runs it.

A string under a field of the settings describes that field, and those straight above it that have none.
"""

import ast
import inspect
import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from typer.main import get_command

from tieline.cli.main import app
from tieline.coordinator.server.settings import CoordinatorSettings
from tieline.coordinator.server.timetable.gates import TimetableSettings
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.inputs import settings as inputs
from tieline.services.inputs.folder import RegionSettings
from tieline.services.server.settings import RegionServiceSettings
from tieline.shared.runtime.settings import ServiceSettings, WebhookSettings
from tieline.shared.tables.spelling import Spelling
from tieline.study.borders import terms
from tieline.study.load.settings import ActualSettings, HorizonSettings, RegionOverrides, StudySettings

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
INTRODUCTION = """\
# Commands and settings

<!-- Written by `make reference`, from the code. -->

Exit status 1 means that no schedule exists or something failed, 2 bad input, and 3 a round that traded \
nothing. A command's `--help` explains its options.
"""
# Each model with the prefix of its keys. A model's inherited keys stand under the model that declares them.
FILES: dict[str, list[tuple[str, type[BaseModel]]]] = {
    "study.toml and region.toml": [
        ("", inputs.InputSettings),
        ("", Spelling),
        ("reserves.", inputs.ReserveSettings),
        ("security.", inputs.SecuritySettings),
        ("series.", inputs.SeriesSettings),
        ("interfaces.NAME.", inputs.InterfaceSettings),
        ("uncertainty.", inputs.UncertaintySettings),
        ("offer.", OfferSettings),
    ],
    "study.toml alone": [
        ("", StudySettings),
        ("horizon.", HorizonSettings),
        ("actual.", ActualSettings),
        ("regions.ID.", RegionOverrides),
    ],
    "region.toml alone": [("", RegionSettings)],
    "Terms, in study.toml or a file of their own": [
        ("", terms.Terms),
        ("ties.ID.", terms.TieTerms),
        ("tie_groups.NAME.", terms.GroupTerms),
        ("tie_contingencies.ID.", terms.ContingencyTerms),
        ("ledger.", terms.LedgerTerms),
        ("ac.", terms.AcTerms),
    ],
    "service.toml": [("", ServiceSettings), ("webhook.", WebhookSettings)],
    "A region's service.toml": [("", RegionServiceSettings)],
    "The coordinator's service.toml": [("", CoordinatorSettings), ("timetable.", TimetableSettings)],
}


def commands(command: Any, words: str = "tieline") -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield words, command
        return
    for name, child in command.commands.items():
        yield from commands(child, f"{words} {name}")


def usage(words: str, command: Any) -> str:
    parts = [words]
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            part = (parameter.metavar or parameter.name.upper()).strip("[]")
        else:
            part = "|".join((*parameter.opts, *parameter.secondary_opts))
        parts.append(part if parameter.required else f"[{part}]")
    return " ".join(parts)


def command_sections() -> Iterator[str]:
    listed = dict(commands(get_command(app)))
    sizes = Counter(words.split()[1] for words in listed)
    sections: dict[str, list[str]] = {}
    for words, command in listed.items():
        group = words.split()[1]
        title = f"tieline {group}" if sizes[group] > 1 else "tieline"
        sections.setdefault(title, []).append(f"- `{usage(words, command)}`: {command.help}")
    for title, items in sections.items():
        yield f"### {title}\n\n" + "\n".join(items) + "\n"


def described_fields(model: type[BaseModel]) -> Iterator[tuple[list[str], str]]:
    if model is inputs.SeriesSettings:  # it is made from the components' quantities, and has no source
        yield list(model.model_fields), str(model.__doc__).removesuffix(".")
        return
    (declaration,) = ast.parse(inspect.getsource(model)).body
    names: list[str] = []
    for statement in declaration.body:
        match statement:
            case ast.AnnAssign(target=ast.Name(id=name)) if name in model.model_fields:
                names.append(name)
            case ast.Expr(value=ast.Constant(value=str(text))) if names:
                yield names, " ".join(text.split()).removesuffix(".")
                names = []
    if names:
        raise ValueError(f"{model.__name__}: put a string that describes it under {names[-1]}")


def default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or value in ([], {}) or isinstance(value, BaseModel):
        return ""
    if isinstance(value, list):
        (value,) = value
    if isinstance(value, float):
        return f"{value:g}"
    return json.dumps(value, default=str)


def setting_rows(prefix: str, model: type[BaseModel]) -> Iterator[str]:
    for names, meaning in described_fields(model):
        # Tables such as `reserves` show in the rows of their own keys.
        if not (names := [name for name in names if not is_listed_table(prefix + name)]):
            continue
        keys = [prefix + names[0], *(f".{name}" if prefix else name for name in names[1:])]
        defaults = [default(model.model_fields[name]) for name in names]
        shown = defaults[0] if len(set(defaults)) == 1 else ", ".join(each or "none" for each in defaults)
        yield f"| {', '.join(f'`{key}`' for key in keys)} | {shown} | {meaning} |".replace("|  |", "| |")


def is_listed_table(key: str) -> bool:
    return any(prefix.startswith(f"{key}.") for models in FILES.values() for prefix, _ in models)


def setting_sections() -> Iterator[str]:
    for title, models in FILES.items():
        rows = (row for prefix, model in models for row in setting_rows(prefix, model))
        yield "\n".join([f"### {title}\n", "| Key | Default | Meaning |", "|---|---|---|", *rows, ""])


def page() -> str:
    settings = (
        "## Settings\n\nPaths are relative to the file, and an unknown key is an error. The variable "
        "`TIELINE_` plus a key of `service.toml` in capitals overrides it, with a table as JSON; `--host` "
        "and `--port` override both.\n"
    )
    return "\n".join([INTRODUCTION, "## Commands\n", *command_sections(), settings, *setting_sections()])


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
