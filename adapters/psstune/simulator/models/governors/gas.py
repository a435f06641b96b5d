"""Gas turbines."""

from andes.models import governor

from psstune.simulator.models.declaration import DyrModel, Reference, dyr_model


@dyr_model
class GAST(governor.GAST, DyrModel):
    KIND = "governor"
    FIELDS = "R T1 T2 T3 AT KT VMAX VMIN Dt"
    ABOVE_ZERO = "R"
    CHECKED_AGAINST = Reference.NOTHING
