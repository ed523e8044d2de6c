"""Make a site of pages that are written to be read as plain files."""

import json
import posixpath
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

CHECKOUT = Path(__file__).parents[1]
# The page on the site of each file that lies outside this folder.
OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CHANGELOG.md": "changelog.md",
    "notebooks": "notebooks.md",
}
LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#]+")
MATHS = re.compile(r"<(span|div) class=\"arithmatex\">\\[(\[](.*?)\\[)\]]</\1>", re.DOTALL)


def on_files(files: Any, config: Any) -> Any:
    pages = {OUTSIDE[name]: (CHECKOUT / name).read_text("utf-8") for name in list(OUTSIDE)[:-1]}
    listing = ["# Notebooks\n\nThese pages leave out the outputs. The files are in `notebooks/`.\n"]
    for path in sorted(CHECKOUT.glob("notebooks/*.ipynb")):
        text = pages[page := f"notebooks/{path.stem}.md"] = _as_markdown(path)
        listing.append(f"- [{text.splitlines()[0].lstrip('# ')}]({page}) (`{path.name}`)")
    for page, text in (pages | {"notebooks.md": "\n".join(listing)}).items():
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    here = page.file.src_uri
    if here == "notebooks.md":
        return markdown
    is_outside = here in OUTSIDE.values() or here.startswith("notebooks/")
    folder = posixpath.dirname(here if is_outside else f"docs/{here}")

    def on_the_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder, link[0]))
        target = OUTSIDE.get(target, target.removeprefix("docs/").replace(".ipynb", ".md"))
        return posixpath.relpath(target, posixpath.dirname(here) or ".")

    # GitHub needs a bar in a table escaped even in code, where the site would show the backslash.
    markdown = LINK.sub(on_the_site, markdown).replace("\\|", "|")
    return _with_docstrings(markdown) if here == "reference.md" else markdown


def on_page_content(html: str, **_: Any) -> str:
    """MathML needs no script, and so no network."""

    def as_mathml(found: re.Match[str]) -> str:
        latex = found[2].replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")
        return f"<p>{convert(latex, display='block')}</p>" if found[1] == "div" else convert(latex)

    return MATHS.sub(as_mathml, html)


def _as_markdown(notebook: Path) -> str:
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    texts = ((cell["cell_type"], "".join(cell["source"])) for cell in cells)
    return "\n\n".join(
        f"```python\n{text}\n```" if kind == "code" else text for kind, text in texts
    )


def _with_docstrings(markdown: str) -> str:
    """After each module's table, the names that it lists."""
    head, *sections = re.split(r"(?m)^(?=## )", markdown)
    for section in sections:
        module = section.split("`")[1]
        rows = (line for line in section.splitlines() if line.startswith("|"))
        names = (name for row in rows for name in re.findall(r"`(\w+)`", row))
        head += section + "".join(f"\n::: {module}.{name}\n" for name in names) + "\n"
    return head
