"""The parts of the site that are made from the rest of the project: front page, contents, READMEs and options.

The pages link to files as they lie in the repository. Here those links are pointed at the site's pages.
"""

from __future__ import annotations

import os
import re
from pathlib import Path

from sphinx.application import Sphinx

from triqs_edf.command.plugins import markdown

DOC = Path(__file__).resolve().parents[1]
ROOT, GENERATED = DOC.parent, DOC / "generated"
EXAMPLES, BENCHMARKS = ROOT / "examples", ROOT / "benchmarks"

# The order of the contents. A page that is not named here is listed under "More".
SECTIONS = {
    "Start": "tutorial choosing generated/examples",
    "Use": "models running command scans extend triqs spectra transport analysis pairing",
    "Methods": "theory solvers vertices responses validation",
    "Look up": "api options warnings generated/reference",
    "Develop": "developing generated/benchmarks",
}
_LANGUAGES = {".py": "python", ".toml": "toml"}


def write(name: str, text: str) -> None:
    """A generated page. It is left alone if it has not changed, so that Sphinx need not read it again."""
    path = GENERATED / name
    path.parent.mkdir(exist_ok=True)
    if not path.exists() or path.read_text("utf-8") != text:
        path.write_text(text, "utf-8")


def _example_pages() -> dict[Path, Path]:
    files = [path for path in sorted(EXAMPLES.iterdir()) if path.suffix in _LANGUAGES]
    return {path: GENERATED / f"example_{path.name.replace('.', '_')}.md" for path in files}


def _relinked(text: str, origin: Path, folder: Path) -> str:
    """Markdown that was written in the folder `origin`, for a page of the site in `folder`."""
    homes = {ROOT / "README.md": DOC / "index.md", EXAMPLES / "README.md": GENERATED / "examples.md"}
    homes |= {EXAMPLES: GENERATED / "examples.md", BENCHMARKS / "README.md": GENERATED / "benchmarks.md"}
    homes |= _example_pages()

    def link(match: re.Match[str]) -> str:
        label, target, anchor = match.groups("")
        path = Path(os.path.normpath(origin / target))
        if not path.exists():  # a URL, or a mistake that Sphinx will report
            return match[0]
        if path.is_dir() and path not in homes:
            return label
        return f"[{label}]({os.path.relpath(homes.get(path, path), folder)}{anchor})"

    return re.sub(r"\[([^\[\]]*)\]\(([^()#\s]+)(#[^()\s]*)?\)", link, text)


def _toctree(names: list[str], *options: str) -> str:
    return "\n".join(["\n\n```{toctree}", ":hidden:", *options, *names, "```\n"])


def _contents(pages: set[str]) -> str:
    sections = {title: [name for name in names.split() if name in pages] for title, names in SECTIONS.items()}
    placed = {"index", *(name for names in sections.values() for name in names)}
    sections["More"] = sorted(name for name in pages - placed if not name.startswith("generated/"))
    return "".join(_toctree(names, f":caption: {title}") for title, names in sections.items() if names)


def _write_examples(app: Sphinx) -> None:
    pages = _example_pages()
    for stale in set(GENERATED.glob("example_*")) - set(pages.values()):
        stale.unlink()
    for path, page in pages.items():
        write(page.name, f"# {path.name}\n\n````{_LANGUAGES[path.suffix]}\n{path.read_text('utf-8')}````\n")
    listing = _relinked((EXAMPLES / "README.md").read_text("utf-8"), EXAMPLES, GENERATED)
    write("examples.md", listing + _toctree([page.stem for page in pages.values()]))


def _write_benchmarks(app: Sphinx) -> None:
    write("benchmarks.md", _relinked((BENCHMARKS / "README.md").read_text("utf-8"), BENCHMARKS, GENERATED))


def _prepare(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "index":
        source[0] = _relinked((ROOT / "README.md").read_text("utf-8"), ROOT, DOC) + _contents(app.env.found_docs)
    elif name == "options":
        source[0] = markdown()
    elif not name.startswith("generated/"):
        folder = (DOC / name).parent
        source[0] = _relinked(source[0], folder, folder)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", _write_examples)
    app.connect("builder-inited", _write_benchmarks)
    app.connect("env-get-outdated", lambda *_: ["index", "options"])  # their sources lie outside this folder
    app.connect("source-read", _prepare)
    return {"parallel_read_safe": True}
