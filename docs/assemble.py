"""MkDocs hooks that add the README, CONTRIBUTING and the examples to the site, and check the reference."""

import re
from pathlib import Path

from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

import wpccn
from wpccn import models, plots

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    pages = {"index.md": ROOT / "README.md", "CONTRIBUTING.md": ROOT / "CONTRIBUTING.md"}
    for name, path in pages.items():
        files.append(File.generated(config, name, content=path.read_text("utf-8").replace("](docs/", "](")))
    for path in sorted(ROOT.glob("examples/*.py")):
        page = f"# {path.name}\n\n```python\n{path.read_text('utf-8')}```\n"
        files.append(File.generated(config, f"examples/{path.stem}.md", content=page))
    for name in ("LICENSE", "CITATION.cff", "examples/start.ipynb", "examples/sum_rate.toml"):
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown, **_):
    """The links are written for a checkout."""
    return re.sub(r"\]\((examples/\w+)\.py\)", r"](\1.md)", markdown.replace("](../", "]("))


def on_post_page(html, page, **_):
    names = [f"{module.__name__}.{name}" for module in (wpccn, models, plots) for name in module.__all__]
    missing = [name for name in names if f'id="{name}"' not in html]
    if page.file.src_uri == "reference.md" and missing:
        raise PluginError(f"the reference lacks {', '.join(missing)}")
