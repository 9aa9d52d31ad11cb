"""The kernels on the plainest processor, and with nowhere to keep what is compiled."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pfcore as pf
from tests import simple

STUDY = simple.NETWORKS / "study66.toml"


def run(program, cwd=None, **environment):
    command = [sys.executable, "-c", program]
    return subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_a_read_only_install_on_a_generic_processor(tmp_path):
    package = shutil.copytree(
        Path(pf.__file__).parent, tmp_path / "pfcore", ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in the place of each cache folder stops even an administrator from writing there.
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    blocked = package / "__pycache__"
    caches = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME", "LOCALAPPDATA"), str(blocked))
    finished = run(
        f"import sys, pfcore.cli; assert pfcore.__file__.startswith({str(package)!r})\n"
        f"pfcore.cli.main(['profile', {str(STUDY)!r}, '--out', {str(tmp_path / 'out')!r}])",
        cwd=tmp_path,
        PYTHONPATH=str(tmp_path),
        NUMBA_CACHE_LOCATOR_CLASSES="",
        NUMBA_CPU_NAME="generic",
        **caches,
    )
    assert finished.returncode == 0, finished.stderr
    assert "Compiling" in finished.stderr
    written = pf.read_table(tmp_path / "out" / "vuf_pct.csv")
    np.testing.assert_allclose(written, pf.solve_profile(pf.read(STUDY)).vuf_pct, atol=1e-5)


@pytest.mark.slow
def test_a_second_process_compiles_nothing():
    program = (
        "import pfcore as pf; from pfcore.kernels import compiling\n"
        "compiling.listeners.append(lambda: print('compiling'))\n"
        f"pf.solve_profile(pf.read({str(STUDY)!r})); print('solved')"
    )
    pf.solve_profile(pf.read(STUDY))
    assert run(program).stdout.split() == ["solved"]


@pytest.mark.slow
def test_help_loads_no_heavy_library():
    program = (
        "import atexit, sys, pfcore.cli\n"
        "heavy = {'numpy', 'pandas', 'scipy', 'numba', 'pydantic', 'matplotlib'}\n"
        "atexit.register(lambda: print('loaded', sorted(heavy & set(sys.modules))))\n"
        "pfcore.cli.main(['--help'])"
    )
    assert run(program).stdout.splitlines()[-1] == "loaded []"
