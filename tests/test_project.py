"""The import rules of docs/development.md, what the package declares, and the docs' links."""

import ast
import re
import sys
from functools import cache
from graphlib import CycleError, TopologicalSorter
from importlib.metadata import packages_distributions
from importlib.util import resolve_name
from pathlib import Path

import pytest
import tomllib

ROOT = Path(__file__).resolve().parents[1]
BLENDER = {"addon_utils", "blf", "bmesh", "bpy", "bpy_extras", "gpu", "mathutils"}
FORMATS = {"engine.formats"}


def in_order(package, rows):
    """Each place may import those of the rows before its own, but not those beside it."""
    rows = [{f"{package}.{name}" for name in row.split()} for row in rows]
    return {name: set().union(*rows[:index]) for index, row in enumerate(rows) for name in row}


ENGINE = in_order(
    "engine",
    [
        *("__init__ formats", "jit", "geometry", "capture", "segmentation sfm", "raster", "model", "stereo"),
        *("materials", "fit", "mesh", "texture", "commands", "api cli"),
    ],
)
SCENE = in_order(
    "scene",
    [
        *("blender preferences scans", "materials", "parts", "editing", "preview asset", "importing"),
        *("handlers", "properties", "__init__"),
    ],
)
# What each place may import of the project, besides itself.
PARTS = {
    "__init__": {"operators", "panels", *SCENE},
    "__main__": set(),
    **dict.fromkeys(["panels", "operators"], {*SCENE, "backend"} | FORMATS),
    **{name: before | FORMATS for name, before in SCENE.items()},
    "backend": FORMATS,
    **ENGINE,
}
# The places that run inside Blender, and their libraries besides the standard one.
LIBRARIES = {
    **dict.fromkeys(["__init__", "panels", "operators"], BLENDER),
    **dict.fromkeys(SCENE, BLENDER | {"numpy"}),
    "backend": set(),
    **dict.fromkeys(FORMATS | {"engine.__init__"}, frozenset({"numpy"})),
}
SOURCES = [*ROOT.glob("*.py")] + [
    path for folder in ("backend", "engine", "operators", "panels", "scene") for path in (ROOT / folder).rglob("*.py")
]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


MODULES = {module_name(path): path for path in SOURCES}


def place(module):
    parts = module.split(".")
    return ".".join(parts[: 2 if parts[0] in ("engine", "scene") else 1])


@cache
def imports(module):
    """The project's modules that it imports, inside functions too, and the libraries."""
    modules, libraries = set(), set()
    for node in ast.walk(ast.parse(MODULES[module].read_bytes())):
        if isinstance(node, ast.Import):
            libraries |= {alias.name.split(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            libraries.add(node.module.split(".")[0])
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), f"flashscan.{module}".rpartition(".")[0])
            for alias in node.names:
                meant = (f"{source}.{alias.name}", f"{source}.{alias.name}.__init__", source, f"{source}.__init__")
                found = [name for name in (name.removeprefix("flashscan.") for name in meant) if name in MODULES]
                assert found, f"{module} imports {source}, which does not exist"
                modules.add(found[0])
    return modules, libraries - sys.stdlib_module_names


def project():
    return tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize("own", sorted(set(map(place, MODULES))))
def test_import_rules(own):
    for module in (module for module in MODULES if place(module) == own):
        modules, libraries = imports(module)
        assert not {other for other in modules if place(other) not in PARTS[own] | {own}}, module
        assert "flashscan" not in libraries, f"{module}: Blender loads the package under another name"
        assert libraries <= LIBRARIES[own] if own in LIBRARIES else not libraries & BLENDER, module


def test_there_is_no_import_circle():
    try:
        TopologicalSorter({module: imports(module)[0] for module in MODULES}).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_every_library_that_the_engine_imports_is_declared():
    def normal(requirement):
        return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")

    declared = {normal(name) for name in project()["dependencies"] + project()["optional-dependencies"]["cuda"]}
    providers = packages_distributions()
    used = {library for module in MODULES for library in imports(module)[1]} - BLENDER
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
