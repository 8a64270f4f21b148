"""Print pip constraints that hold what the tests install to its declared lower bound."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
optional = [*extras["plot"], *extras["dask"], *extras["formula"], *extras["test"]]
for requirement in [*project["dependencies"], *optional]:
    name, _, version = requirement.partition(">=")
    if version:
        print(f"{name.partition('[')[0]}=={version}")
