"""Write reference.md from the docstrings, the commands and the tables of saved variables."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main
import xarray as xr

import paleocal
from paleocal._saved import atomic_path
from paleocal.assimilation.operator import ForwardOperator
from paleocal.assimilation.operator_format import OPERATOR_VARIABLES
from paleocal.cli import build_app
from paleocal.fitting.result import result_variables

PAGE = Path(__file__).with_name("reference.md")


def _entry(name: str, member: Any) -> str:
    text = (inspect.getdoc(member) or "").partition("\nExamples\n")[0].strip()
    summary, _, details = text.partition("\n\n")
    if not callable(member) or member is paleocal.PaleocalError:
        return f"### `{name}`\n\n{text}\n"
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(member).parameters.values()
        if each.name != "self"
    ]
    block = f"{name}{inspect.Signature(parameters)}\n\n{details}".strip()
    return f"### `{name}`\n\n{summary}\n\n```text\n{block}\n```\n"


def _members(prefix: str, holder: Any, names: list[str]) -> Iterator[str]:
    for name in names:
        if not name.startswith("_") and not inspect.ismodule(member := getattr(holder, name)):
            yield _entry(f"{prefix}.{name}", member)


def _commands() -> Iterator[str]:
    group: Any = typer.main.get_command(build_app())
    for name, command in group.commands.items():
        rows = [
            f"| `{each.opts[0]}` | {'required' if each.required else each.default or ''} | {each.help or ''} |"
            for each in command.params
        ]
        yield "\n".join(
            [
                f"### `paleocal {name}`\n",
                inspect.cleandoc(command.help),
                "\n| Argument | Default | Meaning |\n|---|---|---|",
                *rows,
                "",
            ]
        )


def _variables(title: str, rows: dict[str, tuple[tuple[str, ...], str]]) -> str:
    lines = (
        f"| `{name}` | {', '.join(dim.strip('<>') for dim in dims)} | {text} |" for name, (dims, text) in rows.items()
    )
    return "\n".join([f"## {title}\n\n| Name | Own dimensions | Meaning |\n|---|---|---|", *lines, ""])


def page() -> str:
    accessor = type(xr.Dataset().calib)
    parts = [
        "# Reference\n\n`make reference` writes this page from the docstrings, which `help()` also shows.\n",
        "## Functions\n",
        *_members("paleocal", paleocal, dir(paleocal)),
        *_members("paleocal.datasets", paleocal.datasets, paleocal.datasets.__all__),
        "## The accessor\n\n`ds` holds data or, for the methods that use a fit, the fit. `ds.calib` is the same as\n"
        "`paleocal.accessor.CalibAccessor(ds)`.\n",
        *_members("ds.calib", accessor, dir(accessor)),
        "## The forward operator\n",
        _entry("op", ForwardOperator.__call__),
        *_members("op", ForwardOperator, dir(ForwardOperator)),
        "## Commands\n\nThey exit with 1 for bad input, 2 for bad usage and 130 when interrupted.\n",
        *_commands(),
        _variables(
            "Variables of a fit", {name: (each.dims, each.long_name) for name, each in result_variables().items()}
        ),
        _variables("Variables of an operator", {name: each[:2] for name, each in OPERATOR_VARIABLES.items()}),
    ]
    return "\n".join(parts)


if __name__ == "__main__":
    with atomic_path(PAGE) as temporary:
        temporary.write_text(page(), encoding="utf-8")
