"""scripts/window needs a real window, so no test runs it. This at least notices when it names what has moved."""

import re
from operator import attrgetter

import bpy


def test_the_tour_names_only_what_exists(addon, checkout):
    script = "".join(path.read_text(encoding="utf-8") for path in (checkout / "scripts" / "window").glob("*.py"))
    names = re.findall(r'module\("([\w.]+)"\)\.([\w.]+)', script)
    operators, panels = re.findall(r'\b(?:click|dialog)\("(\w+)"', script), re.findall(r"FLASHSCAN_PT_\w+", script)
    assert names and operators and panels
    for module, name in names:
        attrgetter(name)(addon(module))
    assert set(operators) <= set(dir(bpy.ops.flashscan)) and set(panels) <= set(dir(bpy.types))
