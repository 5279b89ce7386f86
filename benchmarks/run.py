"""Measure everything that docs/benchmarks.md reports, and print it as Markdown.

    python3 run.py benchmark [SECTION ...]

It needs Linux and this repository's git history. All of it takes about an hour on two cores.
"""

import sys
from importlib import import_module

SECTIONS = (
    "commands",
    "demo",
    "sources",
    "field",
    "explorer",
    "sampling",
    "cube",
    "growth",
    "workers",
    "theory",
)


def main(sections):
    if unknown := set(sections) - set(SECTIONS):
        sys.exit(f"Unknown section {unknown.pop()!r}. Available: {', '.join(SECTIONS)}.")
    print("| Work | Measured | Target |\n|---|---|---|")
    for section in sections or SECTIONS:
        for row in import_module(section).measure():
            verdict = {True: ": met", False: ": **missed**", None: ""}[row["met"]]
            print(f"| {row['work']} | {row['measured']} | {row['target']}{verdict} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
