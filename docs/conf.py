"""How Sphinx builds the manual. The site loads nothing from a network."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.shell import BashLexer
from pygments.lexers.special import TextLexer

project = "newton-consensus"
extensions = ["myst_parser"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # they would turn the -- of a flag into a dash

html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"  # which browsers draw themselves, where MathJax would be fetched
html_show_copyright = False
html_copy_source = False
html_search_scorer = str(Path(__file__).with_name("search_scorer.js"))
html_show_search_summary = False  # it fetches each page, which a browser refuses for a file


def write_inline_math(translator, node):
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def write_equations(translator, node):
    """Those of one line are elements of their own, so that they can wrap on a phone."""
    equations = [convert(equation, display="block") for equation in node.astext().split(r"\qquad")]
    translator.body.append(f'<div class="equations">{"".join(equations)}</div>')
    raise nodes.SkipNode


def sidebar_of(contents):
    """Returns a hidden table of contents for each section of index.md, which is a plain list of links."""
    trees = []
    for section in contents.split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = re.findall(r"^- \[.*?\]\((\S+)\.md\)", section, re.MULTILINE)
        trees.append("\n".join(["```{toctree}", f":caption: {caption}", ":hidden:", *pages, "```"]))
    return "\n\n".join(trees)


def adapt_page(app, name, source):
    """The pages are also read as files, where the README is the front page. The site has the sidebar for index.md."""
    if name == "index":
        readme = (Path(app.srcdir).parent / "README.md").read_text(encoding="utf-8")
        # Its links start at the top folder. Sphinx copies a file that is outside the manual into the site.
        readme = re.sub(r"\]\((?!#)", "](../", readme).replace("](../docs/", "](")
        source[0] = f"{readme}\n{sidebar_of(source[0])}"
    source[0] = source[0].replace("../README.md", "index.md")


def setup(app):
    app.add_html_math_renderer("mathml", (write_inline_math, None), (write_equations, None))
    app.add_lexer("console", BashLexer)  # Our commands have no prompt.
    app.add_lexer("output", TextLexer)
    app.connect("source-read", adapt_page)
