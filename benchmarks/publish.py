"""Rewrite the tables in docs/ from the results, and copy any pictures that a run has drawn.

A table that follows the line <!-- results: NAME --> is replaced by results/tables/NAME.json.
"""

import json
import re
import shutil
from pathlib import Path

HERE = Path(__file__).parent
MARKED_TABLE = re.compile(r"^(<!-- results: (\S+) -->\n)(?:\|.*\n)*", re.MULTILINE)


def markdown(name: str) -> str:
    table = json.loads((HERE / "results" / "tables" / f"{name}.json").read_text())
    rows = [table["header"], ["---"] * len(table["header"]), *table["rows"]]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def published(page: str) -> str:
    return MARKED_TABLE.sub(lambda found: found[1] + markdown(found[2]), page)


if __name__ == "__main__":
    for path in sorted((HERE.parent / "docs").glob("*.md")):
        if (page := published(path.read_text())) != path.read_text():
            path.write_text(page)
            print(f"Rewrote {path}")
    for picture in (HERE / "results").glob("*.png"):
        shutil.copy(picture, HERE.parent / "docs" / "images")
