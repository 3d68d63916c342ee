"""The result of a tender, with its tables."""

from typing import TYPE_CHECKING

from flexclear.contracts.flex.tender_clearing import TenderResult
from flexclear.library.results import Answer

if TYPE_CHECKING:
    from pandas import DataFrame


class ClearedTender(Answer, TenderResult):
    def tables(self) -> dict[str, "DataFrame"]:
        """Return every list of rows as a DataFrame. The use by level is a table of its own."""
        import pandas as pd

        use = [
            (award.bid, award.window, level, mw)
            for award in self.awards
            for level, mw in enumerate(award.use_mw, start=1)
        ]
        frame = pd.DataFrame(use, columns=["bid", "window", "level", "mw"])
        return super().tables() | {"awards.use": frame.astype({"level": "int64", "mw": "float64"})}
