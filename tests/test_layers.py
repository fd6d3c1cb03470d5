import ast
import subprocess
import sys
from pathlib import Path

import pytest

import paleocal

ROOT = Path(paleocal.__file__).parent
LEVELS = {"cli": 3, "accessor": 3, "prepare": 1, "estimators": 1}
LEVELS |= dict.fromkeys(["fitting", "io", "assimilation", "plotting", "datasets"], 2)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LEVELS)
def test_imports_point_down(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for name in imports(path):
            package, _, rest = name.partition(".")
            if package == "paleocal":
                assert LEVELS.get(rest.partition(".")[0], 0) <= LEVELS[layer], f"{path} imports {name}"


def test_estimators_know_no_labels():
    for path in (ROOT / "estimators").glob("*.py"):
        for name in imports(path):
            assert not name.startswith(("xarray", "dask", "pandas", "paleocal.prepare")), f"{path} imports {name}"


def test_import_and_help_load_nothing_heavy():
    code = "import sys, paleocal.cli; paleocal.cli.build_app(); print({'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
