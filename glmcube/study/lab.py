"""The example notebooks: a copy of them to work in, and JupyterLab."""

import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from glmcube.base.errors import InputError
from glmcube.results.folder import open_study

# JupyterLab would otherwise ask the network for news, updates and extensions.
_OFFLINE = (
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.extension_manager=readonly",
)


def shipped_notebooks() -> list[Path]:
    """The notebooks, in order. A wheel has them beside this file, and a checkout at its top."""
    here = Path(__file__).parent
    folder = here / "notebooks" if (here / "notebooks").is_dir() else here.parents[1] / "notebooks"
    return sorted(folder.glob("*.ipynb"))


def copy_notebooks(folder: Path) -> list[Path]:
    """Their copies in a folder. One that is there already may hold the user's work, and stays."""
    folder.mkdir(parents=True, exist_ok=True)
    copies = {folder / source.name: source for source in shipped_notebooks()}
    for copy, source in copies.items():
        if not copy.exists():
            shutil.copyfile(source, copy)
    return list(copies)


def has_results(folder: Path) -> bool:
    """Whether a folder holds a study that was run to its end."""
    try:
        study = open_study(folder)
    except InputError:
        return False
    return not (study.failures or study.out_of_date)


def lab_command(root: Path, first: Path) -> list[str]:
    """The command that serves `root` in JupyterLab to this machine, and opens a file under it."""
    if find_spec("jupyterlab") is None:
        raise InputError(
            "JupyterLab is not installed. Add it with `python -m pip install jupyterlab`, or in a "
            "checkout use `python3 run.py notebooks`. For another editor, pass --no-lab."
        )
    return [
        *(sys.executable, "-m", "jupyterlab", "--ip=127.0.0.1", *_OFFLINE),
        f"--ServerApp.root_dir={root.resolve()}",
        f"--LabApp.default_url=/lab/tree/{first.as_posix()}",
    ]
