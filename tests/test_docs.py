import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import typer.main

from paleocal.cli import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOT_RUN_HERE = "# needs your own files", "# paleocal/"  # test_guides.py runs the second kind


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [each for each in PAGES if blocks(each, "python")], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = blocks(page, "python")
    assert all(compile(each, page.name, "exec") for each in examples)
    Path("page.py").write_text("\n".join(each for each in examples if not each.startswith(NOT_RUN_HERE)), "utf-8")
    runpy.run_path("page.py")
    plt.close("all")


def test_the_commands_shown_parse():
    commands = typer.main.get_command(build_app()).commands
    lines = [line for page in PAGES for each in blocks(page, "sh") for line in each.replace("\\\n", "").splitlines()]
    shown = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("paleocal ")]
    assert {name for name, *_ in shown} == set(commands) - {"demo"}
    for name, *arguments in shown:
        commands[name].make_context(name, arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / name).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / name).read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_reference_is_current():
    writer = runpy.run_path(str(ROOT / "docs" / "write_reference.py"))
    assert writer["page"]() == writer["PAGE"].read_text(encoding="utf-8"), "run: make reference"
