"""One declaration for each dyr model. A case in ANDES's format uses one where ANDES has none, or errs."""

import importlib
import pkgutil

from psstune.base.tunable import LEAD_LAG, LEAD_LAG_PARTS, StabilizerModels
from psstune.simulator.models.declaration import DYR_MODELS

for _module in pkgutil.walk_packages(__path__, f"{__name__}."):
    if not _module.name.endswith(
        (".catalog", ".data_sheets", ".usual_values")
    ):  # which need all the others first
        importlib.import_module(_module.name)

STABILIZER_MODELS: StabilizerModels = {LEAD_LAG: LEAD_LAG_PARTS} | {
    name: model.TUNABLE for name, model in DYR_MODELS.items() if model.TUNABLE
}

__all__ = ["DYR_MODELS", "STABILIZER_MODELS"]
