"""The import rules of docs/development.md, what the package declares, and the docs' links."""

import ast
import re
import sys
from importlib.metadata import packages_distributions
from importlib.util import resolve_name
from pathlib import Path

import pytest
import tomllib

ROOT = Path(__file__).resolve().parents[1]
FORMATS = {f"engine.{name}" for name in ("errors", "files", "preview", "progress", "result", "settings")}
SHARED = FORMATS | {"engine.geometry.camera", "engine.capture.views"}
BLENDER = {"addon_utils", "blf", "bmesh", "bpy", "bpy_extras", "gpu", "mathutils"}
ENGINE_FOLDERS = {f"engine.{name}" for name in ("capture", "model", "raster", "fit", "mesh", "commands")}

# What each place may import of the project, besides itself.
PARTS = {
    "__init__": {"operators", "panels", "scene"},
    "__main__": set(),
    "panels": {"scene", "backend"} | FORMATS,
    "operators": {"scene", "backend"} | FORMATS,
    "scene": FORMATS,
    "backend": FORMATS,
    **dict.fromkeys(SHARED, SHARED),
    **dict.fromkeys(FORMATS, FORMATS),
    "engine.__init__": set(),
    "engine.capture": SHARED,
    "engine.raster": SHARED,
    "engine.model": SHARED | {"engine.raster"},
    "engine.fit": SHARED | {"engine.model", "engine.raster"},
    "engine.mesh": SHARED | {"engine.model", "engine.raster"},
    "engine.commands": SHARED | ENGINE_FOLDERS,
    "engine.cli": FORMATS | {"engine.commands"},
    "engine.api": SHARED | {"engine.capture", "engine.commands"},
}
# The places that run inside Blender, and their libraries besides the standard one.
LIBRARIES = {
    **dict.fromkeys(["__init__", "panels", "operators"], BLENDER),
    "scene": BLENDER | {"numpy"},
    "backend": set(),
    **dict.fromkeys(FORMATS | {"engine.__init__"}, frozenset({"numpy"})),
}
SOURCES = [*ROOT.glob("*.py")] + [
    path for folder in ("backend", "engine", "operators", "panels", "scene") for path in (ROOT / folder).rglob("*.py")
]


def place(parts):
    return ".".join(parts[: 2 if parts[0] == "engine" else 1])


def imports(path):
    """The file's place, the places it imports, and the libraries."""
    parts = path.relative_to(ROOT).with_suffix("").parts
    places, libraries = set(), set()
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            libraries |= {alias.name.split(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            libraries.add(node.module.split(".")[0])
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), ".".join(["flashscan", *parts[:-1]]))
            places |= {place([*module.split(".")[1:], alias.name]) for alias in node.names}
    return place(parts), places - {place(parts)}, libraries - sys.stdlib_module_names


def project():
    return tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize("own", sorted({imports(path)[0] for path in SOURCES}))
def test_import_rules(own):
    for path in SOURCES:
        if place(path.relative_to(ROOT).with_suffix("").parts) == own:
            _, places, libraries = imports(path)
            assert places <= PARTS[own], path
            assert "flashscan" not in libraries, f"{path}: Blender loads the package under another name"
            assert libraries <= LIBRARIES[own] if own in LIBRARIES else not libraries & BLENDER, path


def test_every_library_that_the_engine_imports_is_declared():
    def normal(requirement):
        return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")

    declared = {normal(name) for name in project()["dependencies"] + project()["optional-dependencies"]["cuda"]}
    providers = packages_distributions()
    used = {library for path in SOURCES for library in imports(path)[2]} - BLENDER
    assert "torch" in used
    assert not {library for library in used if not declared & set(map(normal, providers.get(library, [library])))}


def test_the_package_and_the_extension_have_one_version():
    assert project()["version"] == tomllib.loads((ROOT / "blender_manifest.toml").read_text())["version"]


def test_the_sample_is_under_3_megabytes():
    assert 0 < sum(path.stat().st_size for path in (ROOT / "sample").rglob("*")) < 3e6


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them of the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_in_the_docs_leads_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page))]
    broken = []
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{page.name}: {link}")
    assert links and not broken
