"""Print pip constraints that hold each dependency at its declared minimum."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    print(re.sub(r"(\[\w+\])?>=([\d.]+)[^;]*", r"==\2", requirement, count=1))
