"""MkDocs hooks: one set of links works in the repository and on the site, and no export is lost."""

import logging
import re
from importlib import import_module
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).parent.parent
#: A link from a page of `docs/` to a file outside it.
_OUTWARD = re.compile(r"\]\(\.\./([^)#]+)\)")


def on_files(files: Files, config: Any) -> Files:
    """The README becomes the home page, and each linked source file a page of its own."""
    readme = (_ROOT / "README.md").read_text("utf-8")
    readme = re.sub(r"\]\((?!docs/|http|#)", "](../", readme).replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    pages = files.documentation_pages()
    for path in sorted({path for page in pages for path in _OUTWARD.findall(page.content_string)}):
        # Any other link is left dangling, for the strict build to report.
        if (source := _ROOT / path).is_file():
            content = f"# {path}\n\n````{source.suffix[1:]}\n{source.read_text('utf-8')}````\n"
            files.append(File.generated(config, f"source/{path}.md", content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _OUTWARD.sub(r"](source/\1.md)", markdown)


def on_post_page(output: str, page: Any, **_: Any) -> None:
    """An export with no docstring would be left out of the reference in silence."""
    if page.file.src_uri == "api.md":
        for package in ("cache_envs", "baselines", "agents", "cache_aoi"):
            for name in import_module(package).__all__:
                if f'id="{package}.{name}"' not in output:
                    logging.getLogger("mkdocs.hooks").warning("%s.%s has no entry", package, name)
