"""What every analysis returns."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from psstune.base.output import Record

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Result(ABC):
    loads: str  # the load model, in words
    warnings: Sequence[str]

    def to_dict(self) -> Record:
        """What the command prints with --json."""
        return self._record() | {"loads": self.loads, "warnings": list(self.warnings)}

    @abstractmethod
    def _record(self) -> Record: ...

    @abstractmethod
    def _rows(self) -> list[Record]: ...

    def table(self) -> "pd.DataFrame":
        """The main figures, as a pandas table."""
        import pandas as pd

        return pd.DataFrame(self._rows())
