"""What `Function.profile` gives."""

import dataclasses
from html import escape
from typing import Any


@dataclasses.dataclass(frozen=True, repr=False)
class Profile:
    """A gradient in both modes. It prints as a table, and a notebook shows its page."""

    table: str
    data: dict[str, Any]
    """What `zipgrad profile --json` prints."""
    html: str
    """A self-contained page."""
    trace: str
    """A Chrome trace, which Perfetto opens."""

    def __repr__(self) -> str:
        return self.table

    def _repr_html_(self) -> str:
        # The frame keeps the page's styles and scripts apart from the notebook's.
        style = "width: 100%; height: 50em; border: 0"
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{escape(self.html)}"></iframe>'
