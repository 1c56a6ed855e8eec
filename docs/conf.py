"""How Sphinx builds the manual. The site loads nothing from a network."""

import inspect
import re
from pathlib import Path
from pkgutil import resolve_name

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.shell import BashLexer
from pygments.lexers.special import TextLexer
from sphinx.util.docutils import SphinxDirective

project = "newton-consensus"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # they would turn the -- of a flag into a dash

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_param = False  # so that several names may share one entry
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"  # which browsers draw themselves, where MathJax would be fetched
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # it fetches each page, which a browser refuses for a file


class Docstring(SphinxDirective):
    """The docstrings of the named modules and classes, as Markdown, with no signature."""

    required_arguments = 1
    final_argument_whitespace = True

    def run(self):
        texts = [inspect.getdoc(resolve_name(name)) for name in self.arguments[0].split()]
        return self.parse_text_to_nodes("\n\n".join(texts).replace("x*", r"x\*"))


def write_inline_math(translator, node):
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def write_equations(translator, node):
    """Those of one line are elements of their own, so that they can wrap on a phone."""
    equations = [convert(equation, display="block") for equation in node.astext().split(r"\qquad")]
    translator.body.append(f'<div class="equations">{"".join(equations)}</div>')
    raise nodes.SkipNode


def adapt_page(app, name, source):
    """The pages are also read as files, where the README is the front page."""
    source[0] = source[0].replace("../README.md", "index.md")
    if name == "index":
        readme = (Path(app.srcdir).parent / "README.md").read_text(encoding="utf-8")
        # Its links start at the top folder. Sphinx copies a file that is outside the manual into the site.
        readme = re.sub(r"\]\((?!#)", "](../", readme).replace("](../docs/", "](")
        source[0] = source[0].replace("<!-- README.md goes here. -->", readme)


def escape_bars(*arguments):
    """reStructuredText would take the |x| of a norm for a substitution."""
    lines = arguments[-1]
    lines[:] = [line if line.startswith((">>>", "...")) else line.replace("|", r"\|") for line in lines]


def setup(app):

    app.add_directive("docstring", Docstring)
    app.add_html_math_renderer("mathml", (write_inline_math, None), (write_equations, None))
    app.add_lexer("console", BashLexer)  # our commands have no prompt
    app.add_lexer("output", TextLexer)
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-docstring", escape_bars)
    app.connect("sphinx-click-process-options", escape_bars)
