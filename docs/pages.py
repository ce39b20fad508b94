"""What `make docs` builds: the manual as the repository has it, and a page for each public name."""

import json
import re
from importlib.resources import files as package_files
from pathlib import Path

import griffe
from mkdocs.structure.files import File

import dmrelay

ROOT = Path(__file__).parents[1]
MANUAL = ("*.md", "LICENSE", "docs/*.md", "docs/images/*", "hardware/**/*.*")
EXAMPLES = ("scenarios/*.*", "studies/*.*")
LOOK = ("docs/site/manual.css", "docs/site/tables.js")
SEARCH_SCRIPT = "docs/site/iframe-worker.js"
REFERENCE = {
    "Functions": [name for name in dmrelay.__all__ if name.islower()],
    "Classes": [name for name in dmrelay.__all__ if not name.islower()],
}


def reference_page(kind, name):
    return f"reference/{kind.lower()}/{name}.md"


def on_config(config):
    """The reference ends the sidebar."""
    for kind, names in REFERENCE.items():
        pages = [{name: reference_page(kind, name)} for name in sorted(names)]
        config.nav[-1]["Python"].append({kind: pages})


def on_files(files, config):
    """Each file keeps its path from the repository's root, so the same links work in both."""
    for file in [file for file in files if file.src_dir == config.docs_dir]:
        files.remove(file)
    for pattern in MANUAL + EXAMPLES + LOOK:
        for path in sorted(ROOT.glob(pattern)):
            name = path.relative_to(ROOT).as_posix()
            files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    for kind, names in REFERENCE.items():
        for name in names:
            target = f"{getattr(dmrelay, name).__module__}.{name}"
            content = f"::: {target}\n    options:\n      heading: dmrelay.{name}\n"
            content += f"      toc_label: dmrelay.{name}\n"
            files.append(File.generated(config, reference_page(kind, name), content=content))
    files.append(File.generated(config, SEARCH_SCRIPT, content=search_script()))
    return files


def on_page_markdown(markdown, page, **_):
    """A search lists the page that explains a name before the short pages that only use it."""
    if not page.file.src_uri.startswith(("docs/", "reference/")):
        page.meta["search"] = {"boost": 0.3}
    return markdown


def search_script():
    workers = package_files("material") / "templates/assets/javascripts/workers"
    [worker] = [path for path in workers.iterdir() if path.name.endswith(".js")]
    source = json.dumps(worker.read_text())
    return f"const SEARCH_SOURCE = {source};\n{(ROOT / SEARCH_SCRIPT).read_text()}"


class FencedExamples(griffe.Extension):
    """Markdown would read a doctest as a quotation."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(
                r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", obj.docstring.value, flags=re.M
            )
