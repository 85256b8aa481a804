"""Print each dependency pinned at the lower bound that pyproject.toml states."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
print(*(each.replace(">=", "==") for each in project["dependencies"] if ">=" in each), sep="\n")
