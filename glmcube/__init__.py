"""Debiased bolide statistics from the GOES lightning mappers, after Ozerov et al. 2023.

The public names are those of `__all__`, here and in the public modules listed there.
Each is imported on first use, so that `import glmcube` stays instant.
"""

from importlib import import_module
from typing import Any

from glmcube.errors import GlmcubeWarning, InputError

__version__ = "0.1.0"

_HOMES = {
    "read_detections": "inputs.detections",
    "build_cube": "cube.build",
    "save_cube": "cube.storage",
    "open_cube": "cube.storage",
    "recount": "cube.counts",
    "fit": "models.fitting",
    "bambi_model": "models.fitting",
    "save_posterior": "posteriors.storage",
    "open_posterior": "posteriors.storage",
    "summarize": "posteriors.summary",
    "probability": "posteriors.summary",
    "compare": "posteriors.comparison",
    "loo": "posteriors.ranking",
    "to_arviz": "posteriors.ranking",
    "simulate": "simulation.catalogues",
    "interval_coverage": "simulation.calibration",
    "sampler_calibration": "simulation.calibration",
    "run_study": "study.running",
    "run_demo": "study.demo",
    "open_study": "study.folder",
    "fetch": "download",
    "write_report": "reporting",
    "explore": "explorer",
    "export": "exporting",
}
_MODULES = ("check", "describe", "plots", "theory")

__all__ = ["GlmcubeWarning", "InputError", *_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"glmcube.{name}")
    if name in _HOMES:
        return getattr(import_module(f"glmcube.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'glmcube' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
