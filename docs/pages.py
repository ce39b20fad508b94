"""What `make docs` builds: the manual as the repository has it, and a page for each public name."""

import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File

import dmrelay

ROOT = Path(__file__).parents[1]
MANUAL = ("*.md", "LICENSE", "docs/*.md", "docs/images/*", "hardware/**/*.*")
EXAMPLES = ("scenarios/*.toml", "studies/*.*")


def on_files(files, config):
    """Each file keeps its path from the repository's root, so the same links work in both."""
    for file in [file for file in files if file.src_dir == config.docs_dir]:
        files.remove(file)
    for path in (path for pattern in MANUAL + EXAMPLES for path in sorted(ROOT.glob(pattern))):
        name = path.relative_to(ROOT).as_posix()
        files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    for name in dmrelay.__all__:
        kind = "classes" if isinstance(value := getattr(dmrelay, name), type) else "functions"
        content = f"---\ntitle: {name}\n---\n\n::: {value.__module__}.{name}\n"
        files.append(File.generated(config, f"reference/{kind}/{name}.md", content=content))
    return files


class FencedExamples(griffe.Extension):
    """Markdown would read a doctest as a quotation."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(
                r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", obj.docstring.value, flags=re.M
            )
