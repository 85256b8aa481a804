"""Start-up, and hdmc outside its checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import HDMC, ROOT, machine, process, write

from hdmc.files.output import write_text


def test_help_imports_nothing_heavy():
    imported = process("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr.split()
    assert "click" in imported and not {"numba", "numpy", "scipy", "pandas"} & set(imported)


@pytest.mark.parametrize("command", [["list"], ["table", ROOT / "results"], ["compare", ROOT / "results"]])
def test_reading_never_compiles(here, command):
    assert "wwx-table6" in process(*command, env=os.environ | {"HDMC_CACHE_DIR": str(here)}).stdout
    assert not list(here.rglob("*.nbc"))


def test_an_unwritable_cache_folder_is_no_obstacle():
    line = [
        sys.executable,
        "-c",
        "from hdmc.kernels.cache import cache_folder; print((cache_folder(str()) / 'x').write_text('ok'))",
    ]
    done = subprocess.run(
        line, env=os.environ | {"HDMC_CACHE_DIR": write("a-file", "")}, capture_output=True, text=True
    )
    assert done.stdout == "2\n", done.stderr


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_a_bundled_study_and_writes_nothing_to_itself(here, source):
    for name in ("hdmc", "configs"):
        shutil.copytree(ROOT / name, f"source/{name}", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, "source")
    pip, offline = [sys.executable, "-m", "pip", "-q"], ["--no-deps", "--no-build-isolation", "--no-index"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", *offline, "./source"], check=True)
        target = next(here.glob("*.whl"))
    else:
        for words in ("init -q", "add .", "-c user.name=test -c user.email=test@example.invalid commit -qm copy"):
            subprocess.run(["git", "-C", "source", *words.split()], check=True)
        target = "git+" + (here / "source").as_uri()
    subprocess.run([*pip, "install", *offline, "--target", "site", target], check=True)
    before, env = set(Path("site").rglob("*")), os.environ | {"PYTHONPATH": str(here / "site")}
    Path("empty").mkdir()
    where = subprocess.check_output(
        [HDMC[0], "-c", "from hdmc.config.catalog import *; print(bundled())"], env=env, text=True
    )
    assert str(here / "site/hdmc/configs") in where
    command = ["run", "wwx-table6", "-j1"] if source == "wheel" else ["list"]  # a copy has to compile anew
    assert "Table 6" in process(*command, cwd="empty", env=env).stdout
    assert "The seed of" in process("schema", cwd="empty", env=env).stdout
    assert set(Path("site").rglob("*")) == before


def test_redirected_output_keeps_its_characters_under_a_windows_code_page():
    config = machine()
    config["design"]["states"] = ["\u03b2", "\u65b0", "x"]
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert "state=\u65b0" in process("solve", write("m.yaml", config), env=env, encoding="utf-8").stdout


def test_a_file_that_is_open_for_a_moment_is_still_replaced(monkeypatch):
    """As on Windows."""
    refusals, plain = [PermissionError(13, "in use")] * 2, Path.replace

    def replace(self, target):
        if refusals:
            raise refusals.pop()
        return plain(self, target)

    monkeypatch.setattr(Path, "replace", replace)
    write_text(Path("table.md"), "new")
    assert Path("table.md").read_text() == "new"


def test_an_interruption_before_the_commands_are_imported_ends_with_130():
    write("click.py", "raise KeyboardInterrupt")
    assert process("list", status=130, env=os.environ | {"PYTHONPATH": "."}).stderr == "interrupted\n"
