"""Flash Scan: meshes and editable materials from flash photos."""


def _parts() -> tuple[list[type], list]:
    """The classes, and the modules with a `register` of their own, both in the order of registering."""
    # Imported late: the engine loads this package too, in a Python without bpy.
    from . import operators, panels, scene
    from .operators import watch

    return [*scene.CLASSES, *operators.CLASSES, *panels.CLASSES], [scene.properties, watch, panels]


def register() -> None:
    import bpy

    classes, modules = _parts()
    for cls in classes:
        bpy.utils.register_class(cls)
    for module in modules:
        module.register()


def unregister() -> None:
    import bpy

    classes, modules = _parts()
    for module in reversed(modules):
        module.unregister()
    for cls in reversed(classes):
        bpy.utils.unregister_class(cls)
