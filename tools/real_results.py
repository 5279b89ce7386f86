"""Work out the docs' results on real data again: python tools/real_results.py DATA [PART ...].

Each passage between <!-- name --> and <!-- end --> is replaced, and so are its figures. Read the
prose around them afterwards.
"""

import re
import sys
import warnings
from pathlib import Path

from real_audit import audit
from real_predictions import months, regions, weeks
from real_sources import formulas, papers_model, sources, spectrum, vetted

import glmcube

DOCS = Path(__file__).resolve().parents[1] / "docs"
PARTS = {
    each.__name__: each
    for each in (papers_model, vetted, sources, formulas, audit, months, weeks, regions, spectrum)
}


def main(data: Path, names: list[str]) -> None:
    # The tables show each fit's check, and its convergence is printed.
    warnings.simplefilter("ignore", glmcube.GlmcubeWarning)
    for part in names or PARTS:
        for name, text in PARTS[part](data, DOCS / "images").items():
            marked = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
            for page in (page for page in DOCS.glob("*.md") if marked.search(page.read_text())):
                page.write_text(marked.sub(f"\n{text}\n\n", page.read_text(), count=1))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
