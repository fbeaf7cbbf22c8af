"""The results of a run as a user gets them: the stored record, which can also show itself."""

from typing import Any

from cellfree.reporting.pages import table_html
from cellfree.reporting.printing import as_text
from cellfree.results.exports import flat
from cellfree.results.records import RunRecord


class Results(RunRecord):
    """A study, as far as it has come. It prints as a table, and shows as one in a notebook."""

    @classmethod
    def of(cls, record: RunRecord) -> "Results":
        """Wrap a stored record."""
        return cls.model_construct(record.model_fields_set, **dict(record))

    def to_pandas(self) -> Any:
        """The rows as a pandas frame, with the columns of results.csv. It needs pandas."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        return pandas.DataFrame(map(flat, self.rows))

    def __str__(self) -> str:
        return as_text(self.rows)

    def _repr_html_(self) -> str:
        return table_html(self)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run.

    Attributes:
        results: Those so far, which are also in the run's folder if it has one.
    """

    def __init__(self, results: Results) -> None:
        super().__init__()
        self.results = results
