"""One self-contained HTML page. Every text that goes in is escaped."""

import base64
import hashlib
import io
import warnings
from collections.abc import Sequence
from html import escape
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from nrc.common.text import strict_json
from nrc.reports.figures import narrow, quicken
from nrc_agent.common.errors import printable
from nrc_agent.common.storage import write_whole

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
img { max-width: 100% } figure { margin: 1rem 0 } figcaption { color: #555; font-size: .9rem }
@media (max-width: 640px) { img { width: 100% } h1 { font-size: 1.5rem } body { margin: 1rem auto } }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .2rem .6rem; border-bottom: 1px solid #ddd; text-align: right }
th:first-child, td:first-child, .words td, .words th { text-align: left }
@media (max-width: 640px) {
  th, td { padding: .2rem .4rem } .scroll:not(.words) td:first-child { overflow-wrap: anywhere }
  .blocks table, .blocks tbody { display: block } .blocks tr:first-child, .blocks td:empty { display: none }
  .blocks tr { display: grid; grid-template-columns: repeat(4, 1fr); padding: .4rem 0; border-bottom: 1px solid #ddd }
  .blocks td { border: 0; padding: .1rem .4rem .1rem 0; text-align: left; font-size: .9rem }
  .blocks td:first-child { grid-column: 1 / -1; font-weight: 600 }
  .blocks td:not(:first-child)::before { content: attr(data-label); display: block; color: #555; font-size: .8rem }
}
pre { background: #f5f5f5; padding: 1rem; white-space: pre-wrap; max-height: 40rem; overflow-y: auto }
.good, .bad { padding: .5rem 1rem; border-left: 5px solid #0072b2; background: #eef6fb }
.bad { border-color: #d55e00; background: #fdf1e8 }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

_PHONE_COLUMNS = 4  # This many columns of numbers fit side by side on a phone.
_LONGEST_CODE = 50_000
_LONGEST_CELL = 200


def _text(value: object) -> str:
    return escape("\n".join(map(printable, str(value).split("\n"))))


def _svg(figure: Figure) -> bytes:
    drawing = io.BytesIO()
    figure.savefig(drawing, format="svg", metadata={"Date": None})
    return drawing.getvalue()


def _address(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


class Page:
    def __init__(self, title: str) -> None:
        self._title = title
        self._policy = _POLICY
        self._parts = [f"<h1>{_text(title)}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{_text(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{_text(text)}</p>")

    def verdict(self, good: bool, lead: str, text: str) -> None:
        self._parts.append(f'<p class="{"good" if good else "bad"}"><strong>{_text(lead)}</strong> {_text(text)}</p>')

    def code(self, text: str) -> None:
        cut = f"\n# ... and {len(text) - _LONGEST_CODE:,} more characters" if len(text) > _LONGEST_CODE else ""
        self._parts.append(f"<pre>{_text(text[:_LONGEST_CODE] + cut)}</pre>")

    def table(self, rows: Sequence[Sequence[object]], words: bool = False) -> None:
        """The first row is the header. On a phone, each row of a wide table becomes a block of labelled cells."""
        header, *body = [[_text(str(cell)[:_LONGEST_CELL]) for cell in row] for row in rows]
        lines = ["".join(f"<th>{cell}</th>" for cell in header)]
        for row in body:
            lines.append(
                "".join(f'<td data-label="{label}">{cell}</td>' for label, cell in zip(header, row, strict=True))
            )
        classes = ["scroll"]
        if words:
            classes.append("words")
        elif len(header) > _PHONE_COLUMNS:
            classes.append("blocks")
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        self._parts.append(f'<div class="{" ".join(classes)}"><table>{table}</table></div>')

    def figure(self, figure: Figure, caption: str, save_as: Path | None = None) -> None:
        """With `save_as`, the figure is also written there as .svg, .png and .pdf."""
        # A user's name may have a glyph that the font lacks. Publishers ask for TrueType in a PDF.
        with warnings.catch_warnings(action="ignore"), matplotlib.rc_context({"pdf.fonttype": 42}):
            quicken(figure)
            wide = _svg(figure)
            if save_as:
                figure.set_layout_engine("none")  # it has been laid out
                save_as.with_suffix(".svg").write_bytes(wide)
                figure.savefig(save_as.with_suffix(".png"), dpi=150)
                figure.savefig(save_as.with_suffix(".pdf"), metadata={"CreationDate": None})
                figure.set_layout_engine("constrained")
            narrow(figure)
            for_phone = _svg(figure)
        self._parts.append(
            f'<figure><picture><source media="(max-width: 640px)" srcset="{_address(for_phone)}">'
            f'<img alt="{_text(caption)}" src="{_address(wide)}"></picture>'
            f"<figcaption>{_text(caption)}</figcaption></figure>"
        )

    def player(self, data: object) -> None:
        """The replay of a run. Its script puts users' text into the page only as text."""
        here = Path(__file__).parent
        script = (here / "replay.js").read_text(encoding="utf-8")
        content = strict_json(data).replace("<", "\\u003c")
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        self._policy += f"; script-src 'sha256-{digest}'"
        self._parts.append((here / "replay.html").read_text(encoding="utf-8"))
        self._parts.append(f'<script type="application/json" id="run">{content}</script><script>{script}</script>')

    def save(self, folder: Path) -> Path:
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{self._policy}"><title>{_text(self._title)}</title>'
            f"<style>{_STYLE}</style>"
        )
        body = "\n".join(self._parts)
        path = folder / "report.html"
        write_whole(
            path,
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'.encode(),
        )
        return path
