"""Prints a pin at each floor that the package and its extras declare."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in group:
        if floor := re.match(r"([\w-]+)>=([\w.]+)", requirement):
            print(f"{floor[1]}=={floor[2]}")
