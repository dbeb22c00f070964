from dataclasses import fields

import bpy


def test_every_setting_is_a_property_with_its_default_and_help(addon):
    settings, chosen = addon("engine.settings").Settings, bpy.context.scene.flashscan
    assert chosen.settings() == settings()
    for setting in fields(settings):
        assert chosen.bl_rna.properties[setting.name].description == setting.metadata["help"]


def test_wrapping_loses_nothing_and_breaks_paths_at_folders(addon):
    text = "/photos/vase/IMG_0001.jpg: is cut short.\nCopy it again: abcdefghijklmnopq"
    lines = addon("panels.layout").wrap(text, lambda line: len(line) <= 16)
    assert lines == ["/photos/vase/", "IMG_0001.jpg: is", "cut short.", "Copy it again:", "abcdefghijklmnop", "q"]


def test_messages_name_the_panels_controls_not_options(addon):
    text = "--faces: too few. Try --keep-ground on /a/--box, or use --overwrite to start again."
    expected = "Faces: too few. Try Keep Ground on /a/--box, or use Reconstruct to start again."
    assert addon("panels.layout").in_panel_words(text) == expected
