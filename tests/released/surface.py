"""What scripts can rely on, as lines of text. A later release may add lines, and must keep those it finds."""

import argparse
import inspect
from dataclasses import fields, is_dataclass


def api_lines():
    from flashscan.engine import api

    for name in api.__all__:
        yield f"api {name}"
        value = getattr(api, name)
        if name == "Scan":  # Scripts get one, and never make one.
            yield from (f"api Scan.{field.name}" for field in fields(value))
        elif inspect.isfunction(value) or is_dataclass(value):
            for place, parameter in enumerate(inspect.signature(value).parameters.values()):
                yield f"api {name}({parameter.name}) {_passing(place, parameter)}"


def _passing(place, parameter):
    how = "by keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"in place {place}"
    if parameter.default is parameter.empty:
        return f"{how}, required"
    plain = isinstance(parameter.default, str | int | float | None)
    return f"{how}, default {parameter.default!r}" if plain else f"{how}, optional"


def command_lines():
    from flashscan.engine.cli import build_parser

    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for place, action in enumerate(action for action in parser._actions if not action.option_strings):
            yield f"command {command} {action.metavar} in place {place}"
        for action in parser._actions:
            for flag in action.option_strings:
                need = "required" if action.required else f"default {action.default!r}"
                yield f"command {command} {flag} takes {1 if action.nargs is None else action.nargs}, {need}"
                yield from (f"command {command} {flag} {choice}" for choice in action.choices or ())


def blender_lines(bpy, addon_name):
    for name in dir(bpy.ops.flashscan):
        yield f"operator {name}"
        yield from _properties(f"operator {name}", getattr(bpy.ops.flashscan, name).get_rna_type())
    yield from _properties("property preferences", bpy.context.preferences.addons[addon_name].preferences.bl_rna)
    for owner in (bpy.types.Scene, bpy.types.Collection):
        for group in owner.bl_rna.properties:
            if group.identifier.startswith("flashscan"):
                yield from _properties(f"property {owner.__name__}.{group.identifier}", group.fixed_type)


def _properties(prefix, struct):
    for prop in (prop for prop in struct.properties if prop.is_runtime):
        name = f"{prefix}.{prop.identifier}"
        if prop.type == "COLLECTION":
            yield f"{name} COLLECTION"
            yield from _properties(name, prop.fixed_type)
        elif prop.type == "POINTER":
            yield f"{name} POINTER to {prop.fixed_type.identifier}"
        else:
            default = tuple(prop.default_array) if getattr(prop, "is_array", False) else prop.default
            yield f"{name} {prop.type}, default {default!r}"
            # A .blend file stores a choice by its number.
            yield from (f"{name} {item.identifier} is {item.value}" for item in getattr(prop, "enum_items", ()))
