"""The cache of compiled kernels, tried on a small package of the test's own."""

import os
import subprocess
import sys

import pytest

HEADER = "from paleocal.estimators.core.compiling import kernel\n"
IMPORTS = [
    "from toy.deep.inner import factor",
    "from .deep.inner import factor",
    "from toy.deep import inner\nfactor = inner.factor",
]


def run(folder):
    code = "from toy.outer import scaled; print(scaled(1.0), len(scaled.stats.cache_hits))"
    own = {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=os.environ | own, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    value, hits = done.stdout.split()
    return float(value), int(hits)


@pytest.mark.parametrize("statement", IMPORTS)
def test_a_change_in_an_inlined_kernel_of_another_folder_is_compiled_anew(tmp_path, statement):
    (tmp_path / "toy" / "deep").mkdir(parents=True)
    for package in ("toy", "toy/deep"):
        (tmp_path / package / "__init__.py").touch()
    (tmp_path / "toy/outer.py").write_text(f"{HEADER}{statement}\n@kernel\ndef scaled(x):\n    return x * factor()\n")
    inner = tmp_path / "toy/deep/inner.py"
    inner.write_text(f"{HEADER}@kernel\ndef factor():\n    return 2.0\n")
    assert [run(tmp_path), run(tmp_path)] == [(2.0, 0), (2.0, 1)]
    inner.write_text(inner.read_text().replace("2.0", "3.0"))
    assert run(tmp_path) == (3.0, 0)
