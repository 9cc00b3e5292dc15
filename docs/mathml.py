"""A MkDocs hook that turns LaTeX into MathML, which browsers draw with no script and no network.

The pages write mathematics as GitHub and GitLab read it: $`inline`$, or in a block whose language is `math`.
"""

import html
import re

from latex2mathml.converter import convert


def on_page_markdown(markdown: str, **_: object) -> str:
    def block(match: re.Match[str]) -> str:
        return f'<div class="equation">{convert(match[1], display="block")}</div>'

    return re.sub(r"^```math\n(.*?)^```", block, markdown, flags=re.S | re.M)


def on_page_content(content: str, **_: object) -> str:
    return re.sub(r"\$<code>(.*?)</code>\$", lambda match: convert(html.unescape(match[1])), content)
