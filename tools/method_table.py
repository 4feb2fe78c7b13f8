"""Write the table of methods into the manual."""

import re
from pathlib import Path

from linvex._constrained.table import as_markdown

PAGE = Path(__file__).parents[1] / "docs/min_norm.md"

if __name__ == "__main__":
    table = re.compile(r"^\| `method=`.*(\n\|.*)*", re.MULTILINE)
    PAGE.write_text(table.sub(lambda _: as_markdown(), PAGE.read_text()))
