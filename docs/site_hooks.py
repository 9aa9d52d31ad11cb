"""What MkDocs needs beyond mkdocs.yml: the example scripts as files of the site, and equations that need no script."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Any, config: Any) -> Any:
    for path in sorted(file for file in (ROOT / "examples").iterdir() if file.is_file()):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In the repository, examples/ is beside docs/; in the site it is inside."""
    return markdown.replace("../examples/", "examples/")


def on_page_content(page_html: str, **_: Any) -> str:
    """Browsers draw MathML by themselves."""
    return _EQUATION.sub(
        lambda match: convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline"), page_html
    )
