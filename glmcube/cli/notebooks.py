"""Open the example notebooks in JupyterLab.

They are copied to DIR/notebooks, where a copy that you have edited is kept. They read the
simulated study in DIR/demo, which is made first if it is not there.
"""

import argparse
import os
import subprocess
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", default=".", metavar="DIR", help="default: the current folder")
    add("--no-lab", action="store_true", help="only prepare the files, for another editor")
    add("options", nargs="*", metavar="OPTION", help="after --, JupyterLab's own: -- --port 8899")


def run(args: argparse.Namespace) -> int:
    import glmcube
    from glmcube.base.stores.location import Location
    from glmcube.study import lab

    place = Location.of(args.output)
    if not place.local:
        raise glmcube.InputError(f"{args.output}: notebooks need a local folder. Give one.")
    root, first = Path(place.path), Path("notebooks", lab.shipped_notebooks()[0].name)
    # Before the slow part, so that a missing JupyterLab is said at once.
    command = None if args.no_lab else [*lab.lab_command(root, first), *args.options]
    copies = lab.copy_notebooks(root / "notebooks")
    if not lab.has_results(root / "demo"):
        print("The notebooks read the SIMULATED demo. Making it takes about a minute.", flush=True)
        glmcube.run_demo(root / "demo", report=False)
    print(f"{len(copies)} notebooks in {root / 'notebooks'}", flush=True)
    if command is None:
        return 0
    if os.name != "nt":
        # Become JupyterLab, so that Ctrl-C reaches it alone and it can stop its kernels.
        os.execv(command[0], command)
    return subprocess.call(command)
