"""Models that follow PSS/E, where ANDES lacks them or differs. Only a raw + dyr case uses them."""

from psstune.simulator.models import exciters, governors, machines, network, repaired, stabilizers

PSSE_MODELS: dict[str, type] = {
    model.__name__: model
    for module in (network, machines, governors, exciters, repaired, stabilizers)
    for model in module.MODELS
}
