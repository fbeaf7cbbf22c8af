"""A MkDocs hook that typesets LaTeX as MathML, which browsers show with no script or network."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

# The extension pymdownx.arithmatex has found the formulas, in pages and in docstrings alike.
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)


def on_page_content(content, page, **_):
    """Replace each formula, and fail the build on one that would show as raw LaTeX."""

    def typeset(match):
        tag, latex = match[1], html.unescape(match[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        if re.search(r"\\[a-zA-Z]", mathml):
            raise PluginError(f"{page.file.src_uri}: cannot typeset {latex}")
        # A bare | is a modulus here, but MathML would space it like the bar of a condition.
        mathml = re.sub(r"<mo([^>]*)>(&#x0007C;)", r'<mo\1 lspace="0" rspace="0">\2', mathml)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    content = _FORMULA.sub(typeset, content)
    if "$$" in re.sub(r"(?s)<code.*?</code>", "", content):
        raise PluginError(f"{page.file.src_uri}: a $$ formula must be a paragraph of its own")
    return content
