from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace

import bpy
import pytest

ICONS = set(bpy.types.UILayout.bl_rna.functions["label"].parameters["icon"].enum_items.keys())


class Layout:
    """The bpy module has no window, so this records what is drawn, and holds each call to Blender's own API."""

    def __init__(self, parent=None):
        self.enabled = parent.enabled if parent else True
        self.drawn = parent.drawn if parent else []
        self.greyed = parent.greyed if parent else []  # what a disabled row holds

    def __getattr__(self, name):
        parameters = set(bpy.types.UILayout.bl_rna.functions[name].parameters.keys())

        def call(*arguments, **options):
            assert set(options) <= parameters and options.get("icon", "NONE") in ICONS
            self.drawn += [options.get("text", ""), options.get("heading", "")]
            if name == "operator":
                group, verb = arguments[0].split(".")
                self.drawn.append(getattr(getattr(bpy.ops, group), verb).get_rna_type().name)
                values = SimpleNamespace(is_property_set=lambda name: hasattr(values, name))
                self.greyed += [] if self.enabled else [(arguments[0], values)]
                return values
            if name == "prop":
                self.drawn.append(arguments[0].bl_rna.properties[arguments[1]].name)
            return (Layout(self), Layout(self)) if name == "panel" else Layout(self)

        return call


def sidebar(addon):
    return set(draw_panels(addon).drawn)


def draw_panels(addon):
    context = SimpleNamespace(
        mode=bpy.context.mode,
        window_manager=bpy.context.window_manager,
        scene=bpy.context.scene,
        view_layer=bpy.context.view_layer,
        preferences=bpy.context.preferences,
        region=SimpleNamespace(width=2000),
        space_data=SimpleNamespace(shading=bpy.context.scene.display.shading),
    )
    layout = Layout()
    for panel in addon("panels").CLASSES:
        if issubclass(panel, bpy.types.Panel) and (not hasattr(panel, "poll") or panel.poll(context)):
            panel.draw(SimpleNamespace(layout=layout), context)
    return layout


def operators(addon):
    found = {cls.bl_idname: cls for cls in addon("operators").CLASSES if issubclass(cls, bpy.types.Operator)}
    assert sorted(found) == sorted(f"flashscan.{name}" for name in dir(bpy.ops.flashscan))
    return found


def button(name):
    return getattr(bpy.ops.flashscan, name.removeprefix("flashscan."))


def test_each_state_offers_its_next_step(addon, write_result):
    drawn = sidebar(addon)
    assert {"Install Engine", "Allow Online Access", "Import Result"} <= drawn and "Reconstruct" not in drawn

    addon.preferences.python = "/some/python"
    labels = {setting.metadata["label"] for setting in fields(addon("engine.formats.settings").Settings)}
    assert {"Reconstruct", "Try the Sample", "How to Shoot", "Automatic", *labels - {"Box"}} <= sidebar(addon)
    assert "Box" not in sidebar(addon)

    job = addon("backend.job").Job()
    job.progress = addon("engine.formats.progress").Progress(
        "running", "Fitting", 0.4, 130, found="9 photos, all placed"
    )
    addon.session.start(job)
    drawn = sidebar(addon)
    assert {
        "Fitting",
        "40%, about 2 min left",
        "9 photos, all placed",
        "Cancel",
    } <= drawn and "Reconstruct" not in drawn

    job.state = "failed"
    addon.session.poll()
    assert {"That did not work", "Open Log"} <= sidebar(addon)

    addon.load(write_result())
    assert {"Extract Object", "Export Asset", "No photo saw the back."} <= sidebar(addon)


def test_the_list_of_bases_asks_blender_for_no_preview(addon, write_result):
    about, layout = addon.load(write_result()).flashscan, Layout()
    layout.icon = lambda material: pytest.fail("EEVEE would compile its shaders for this")
    addon("panels.scan").BasisList.draw_item(None, bpy.context, layout, about, about.bases[0], 0, about, "active_index")
    assert "50%" in layout.drawn


def test_everything_has_a_tooltip(addon):
    classes = [*addon("scene").CLASSES, *addon("operators").CLASSES, *addon("panels").CLASSES]
    holders = [cls for cls in classes if issubclass(cls, bpy.types.PropertyGroup | bpy.types.AddonPreferences)]
    kinds = [(cls, cls.bl_rna) for cls in holders]
    kinds += [(cls, button(name).get_rna_type()) for name, cls in operators(addon).items()]
    clickable = [cls for cls in classes if issubclass(cls, bpy.types.Operator | bpy.types.Menu)]
    tips = {cls.__name__: getattr(cls, "bl_description", "") for cls in clickable}
    for cls, rna in kinds:
        for prop in (prop for prop in rna.properties if prop.is_runtime and prop.identifier != "name"):
            tips[f"{cls.__name__}.{prop.identifier}"] = prop.description
            for item in prop.enum_items if prop.type == "ENUM" else ():
                tips[f"{cls.__name__}.{prop.identifier}.{item.identifier}"] = item.description
    assert {"Reconstruct", "ImportResult.directory", "SceneProperties.preset.draft"} <= tips.keys()
    assert not [name for name, tip in tips.items() if not tip or tip.endswith(".")]  # Blender adds the full stop.


def test_every_disabled_button_says_why(addon, write_result):
    def states():
        yield
        addon.preferences.python = "/some/python"
        yield
        addon.session.start(addon("backend.job").Job())
        yield
        scan = addon.load(write_result())
        yield
        bpy.ops.object.mode_set(mode="EDIT")
        yield
        bpy.ops.object.mode_set(mode="OBJECT")
        bpy.data.batch_remove(list(scan.all_objects))
        yield

    disabled = set()
    for _ in states():
        for name in (name for name in operators(addon) if not button(name).poll()):
            disabled.add(name)
            with pytest.raises(RuntimeError, match=r"poll\(\) (?!failed, context is incorrect)\w"):
                button(name)()
        for name, options in draw_panels(addon).greyed:  # Blender gives no reason for a disabled row.
            assert not button(name).poll() or "Disabled: " in operators(addon)[name].description(bpy.context, options)
    assert {"flashscan.reconstruct", "flashscan.stop_and_keep", "flashscan.export_asset"} <= disabled


def test_every_setting_is_a_property_with_its_default_and_help(addon):
    settings, chosen = addon("engine.formats.settings").Settings, bpy.context.scene.flashscan
    assert chosen.settings() == settings()
    for setting in fields(settings):
        assert chosen.bl_rna.properties[setting.name].description == setting.metadata["help"]


def test_automatic_stands_for_zero_and_unticking_it_starts_from_the_quality(addon):
    chosen = bpy.context.scene.flashscan
    chosen.preset = "draft"
    assert chosen.auto_faces
    chosen.auto_faces = False
    assert chosen.settings().faces == 30_000 and not chosen.auto_faces
    chosen.auto_faces = True
    assert chosen.faces == 0


def test_calibration_reaches_the_settings_with_an_absolute_path(addon):
    chosen = bpy.context.scene.flashscan
    chosen.color_card, chosen.focal_length = "~/card.jpg", 26.5
    chosen.use_flash_offset, chosen.flash_offset = True, (-1, 0.5, 40)
    expected = {"color_card": str(Path.home() / "card.jpg"), "focal_length": 26.5, "flash_offset": (-1, 0.5, 40)}
    assert chosen.settings() == addon("engine.formats.settings").Settings(**expected)


def test_wrapping_loses_nothing_and_breaks_paths_at_folders(addon):
    text = "/photos/vase/IMG_0001.jpg: is cut short.\nCopy it again: abcdefghijklmnopq"
    lines = addon("panels.layout").wrap(text, lambda line: len(line) <= 16)
    assert lines == ["/photos/vase/", "IMG_0001.jpg: is", "cut short.", "Copy it again:", "abcdefghijklmnop", "q"]


def test_messages_name_the_panels_controls_not_options(addon):
    text = "--faces: too few. Try --keep-ground on /a/--box, or use --overwrite to start again."
    expected = "Faces: too few. Try Keep Ground on /a/--box, or use Reconstruct to start again."
    assert addon("panels.layout").in_panel_words(text) == expected
