"""What every analysis returns."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

from psstune.base.output import Record

if TYPE_CHECKING:
    import pandas as pd


class Result(ABC):
    warnings: Sequence[str]

    @abstractmethod
    def to_dict(self) -> Record:
        """What the command prints with --json."""

    @abstractmethod
    def _rows(self) -> list[Record]: ...

    def table(self) -> "pd.DataFrame":
        """The main figures, as a pandas table."""
        import pandas as pd

        return pd.DataFrame(self._rows())
