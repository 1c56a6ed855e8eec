"""What nrc.describe returns."""

from typing import Any, ClassVar

import pandas

from nrc.sites.table_one import as_html, as_text
from nrc_stats.analyses.description.task import EVERYONE, Description, Line

_REMARK = "As a DataFrame, this has a row for each variable, level and group."


class DescriptionFrame(pandas.DataFrame):  # type: ignore[misc]
    """It shows as a paper's table until it is changed. Whatever is derived from it is a plain DataFrame."""

    _metadata: ClassVar[list[str]] = ["_description"]

    @classmethod
    def of(cls, description: Description) -> "DescriptionFrame":
        frame = cls(description.lines, columns=Line._fields)
        frame._description = description
        frame.attrs = {
            "total_rows": description.total_rows,
            "excluded": description.excluded,
            "dropped": description.dropped,
            "rows": description.sizes[EVERYONE],
            "warnings": description.warnings,
        }
        return frame

    def _is_unchanged(self) -> bool:
        return bool(self.equals(pandas.DataFrame(self._description.lines, columns=Line._fields)))

    def __repr__(self) -> str:
        return f"{as_text(self._description)}\n{_REMARK}" if self._is_unchanged() else repr(pandas.DataFrame(self))

    def _repr_html_(self) -> Any:
        return as_html(self._description, _REMARK) if self._is_unchanged() else pandas.DataFrame(self)._repr_html_()
