"""One self-contained HTML page. Every text that goes in is escaped."""

import base64
import io
import warnings
from collections.abc import Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from nrc_agent.errors import printable
from nrc_agent.storage import write_whole

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
img { max-width: 100% } figure { margin: 1rem 0 } figcaption { color: #555; font-size: .9rem }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #ddd; text-align: right }
th:first-child, td:first-child, .words td, .words th { text-align: left }
pre { background: #f5f5f5; padding: 1rem; white-space: pre-wrap; max-height: 40rem; overflow-y: auto }
.good, .bad { padding: .5rem 1rem; border-left: 5px solid #0072b2; background: #eef6fb }
.bad { border-color: #d55e00; background: #fdf1e8 }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _text(value: object) -> str:
    return escape("\n".join(map(printable, str(value).split("\n"))))


class Page:
    def __init__(self, title: str) -> None:
        self._title = title
        self._parts = [f"<h1>{_text(title)}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{_text(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{_text(text)}</p>")

    def verdict(self, good: bool, lead: str, text: str) -> None:
        self._parts.append(f'<p class="{"good" if good else "bad"}"><strong>{_text(lead)}</strong> {_text(text)}</p>')

    def code(self, text: str) -> None:
        self._parts.append(f"<pre>{_text(text)}</pre>")

    def table(self, rows: Sequence[Sequence[object]], words: bool = False) -> None:
        lines = [
            "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in zip(["th", *["td"] * len(rows)], rows, strict=False)
        ]
        self._parts.append(f'<div class="scroll{" words" * words}"><table>{"".join(lines)}</table></div>')

    def figure(self, figure: Figure, caption: str, save_as: Path | None = None) -> None:
        """With `save_as`, the figure is also written there as .svg and .png."""
        drawing = io.BytesIO()
        with warnings.catch_warnings(action="ignore"):  # a user's name may have a glyph that the font lacks
            figure.savefig(drawing, format="svg", metadata={"Date": None})
            if save_as:
                save_as.with_suffix(".svg").write_bytes(drawing.getvalue())
                figure.savefig(save_as.with_suffix(".png"), dpi=150)
        source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
        self._parts.append(
            f'<figure><img alt="{_text(caption)}" src="{source}"><figcaption>{_text(caption)}</figcaption></figure>'
        )

    def save(self, folder: Path) -> Path:
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><title>{_text(self._title)}</title>'
            f"<style>{_STYLE}</style>"
        )
        body = "\n".join(self._parts)
        path = folder / "report.html"
        write_whole(
            path,
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'.encode(),
        )
        return path
