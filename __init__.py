"""Flash Scan: meshes and editable materials from flash photos."""


def _classes() -> list[type]:
    # Imported late: the engine loads this package too, in a Python without bpy.
    from . import operators, panels, scene

    return [*scene.CLASSES, *operators.CLASSES, *panels.CLASSES]


def register() -> None:
    import bpy

    from . import panels
    from .operators import watch
    from .scene import properties

    for cls in _classes():
        bpy.utils.register_class(cls)
    properties.register()
    watch.register()
    panels.register()


def unregister() -> None:
    import bpy

    from . import panels
    from .operators import watch
    from .scene import properties

    panels.unregister()
    watch.unregister()
    properties.unregister()
    for cls in reversed(_classes()):
        bpy.utils.unregister_class(cls)
