"""MkDocs hooks that add the README, CONTRIBUTING and the examples, typeset maths, and check the reference."""

import ast
import html
import re
from pathlib import Path

import nbformat
from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

import wpccn
from wpccn import models, plots

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted(ROOT.glob("examples/*.py"))


def on_config(config):
    pages = ["examples/start.md", *(f"examples/{path.stem}.md" for path in SCRIPTS)]
    config.nav.insert(5, {"Examples": pages})


def on_files(files, config):
    pages = {
        name: (ROOT / name).read_text("utf-8").replace("](docs/", "](")
        for name in ("README.md", "CONTRIBUTING.md")
    }
    pages["overview.md"] = pages.pop("README.md")
    pages["examples/start.md"] = "\n\n".join(notebook_parts(ROOT / "examples" / "start.ipynb"))
    for path in SCRIPTS:
        tree, lines = ast.parse(code := path.read_text("utf-8")), code.splitlines()
        code = "\n".join(lines[tree.body[0].end_lineno :]).strip()
        pages[f"examples/{path.stem}.md"] = (
            f"# {path.stem.replace('_', ' ').capitalize()}\n\n{ast.get_docstring(tree)}\n\n"
            f"Run it with `python examples/{path.name}`.\n\n```python\n{code}\n```\n"
        )
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    for name in ("LICENSE", "CITATION.cff", "examples/sum_rate.toml"):
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    return files


def notebook_parts(path):
    for cell in nbformat.read(path, as_version=4).cells:
        yield cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":  # a study's progress
                continue
            data = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in data:
                yield f'<img alt="A plot" src="data:image/png;base64,{data["image/png"].strip()}">'
            else:
                yield (
                    f"<div>{data['text/html']}</div>"
                    if "text/html" in data
                    else f"```text\n{data['text/plain']}\n```"
                )


def on_page_markdown(markdown, **_):
    """The links are written for a checkout."""
    markdown = markdown.replace("](../README.md", "](overview.md").replace("](../", "](")
    return re.sub(r"\]\((examples/\w+)\.(?:py|ipynb)\)", r"](\1.md)", markdown)


def on_page_content(content, **_):
    """Browsers typeset MathML themselves, so maths needs no script and no network."""
    return re.sub(
        r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>',
        lambda found: convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline"),
        content,
    )


def on_post_page(output, page, **_):
    names = [f"{module.__name__}.{name}" for module in (wpccn, models, plots) for name in module.__all__]
    missing = [name for name in names if f'id="{name}"' not in output]
    if page.file.src_uri == "reference.md" and missing:
        raise PluginError(f"the reference lacks {', '.join(missing)}")
