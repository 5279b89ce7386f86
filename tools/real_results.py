"""Work out docs/what-glm-sees.md again: python tools/real_results.py DATA_FOLDER.

Each part of the page between <!-- name --> and <!-- end --> is replaced, and so are its figures.
"""

import re
import sys
import warnings
from pathlib import Path

from real_audit import real_audit
from real_sources import sections

import glmcube

DOCS = Path(__file__).resolve().parents[1] / "docs"


def main(data: Path) -> None:
    # The tables show each fit's convergence.
    warnings.simplefilter("ignore", glmcube.GlmcubeWarning)
    audit, exclude = real_audit(data, DOCS / "images")
    parts = sections(data, DOCS / "images", exclude) | {"audit": audit.strip()}
    page = DOCS / "what-glm-sees.md"
    marked = re.compile(r"^(<!-- (\w+) -->\n).*?^(<!-- end -->)", re.DOTALL | re.MULTILINE)
    page.write_text(
        marked.sub(lambda old: f"{old[1]}\n{parts[old[2]]}\n\n{old[3]}", page.read_text())
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
