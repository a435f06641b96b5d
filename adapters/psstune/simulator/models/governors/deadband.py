"""Governors with a deadband on the speed, such as TGOV1D, which as a user's model is TGOV1DU.

Each is the plain model, with the deadband's edges DBH and DBL in pu, and the turbine's rating TRATE in MW.
The fields were checked against VeraGrid and InterPSS.
"""

from psstune.simulator.models.declaration import Reading, Reference, dyr_model
from psstune.simulator.models.diagram import where
from psstune.simulator.models.governors.base import SLIP, Governor
from psstune.simulator.models.governors.diesel import DEGOV1
from psstune.simulator.models.governors.gas import GAST, GGOV1
from psstune.simulator.models.governors.hydro import HYGOV, IEEEG3, PIDGOV, WPIDHY
from psstune.simulator.models.governors.steam import IEEEG1, IEESGO, TGOV1


class _WithDeadband(Governor):
    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        record.read_deadband("DBL", "DBH")

    def turbine_base(self) -> str:
        return where("TRATE > 0", "TRATE / sys_mva", super().turbine_base())

    def sensed_slip(self) -> str:
        return self.signal("slip", self.deadband("speed_band", SLIP, "DBL", "DBH"), "0")


def _declare(plain: type[Governor], also_called: str = "", may_lack: str = "") -> None:
    name = f"{plain.__name__}D"
    parts = {
        "FIELDS": f"{plain.FIELDS} DBH DBL" + ("" if "TRATE" in plain.FIELDS else " TRATE"),
        "ALSO_CALLED": also_called or f"{name}U",
        "MAY_LACK": may_lack,
        "CHECKED_AGAINST": Reference.BY_HAND,
    }
    dyr_model(type(name, (_WithDeadband, plain), parts))


for _plain in (DEGOV1, GAST, GGOV1, HYGOV, IEEEG3, IEESGO, PIDGOV, TGOV1, WPIDHY):
    _declare(_plain)
_declare(IEEEG1, "IEEEG1SDU IEEEG1CDU", may_lack="BUS2 ID2")  # for a single shaft, and cross-compound
