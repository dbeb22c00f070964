"""Copying a material's values to where the parts of Blender look that cannot follow its nodes.

Solid shading reads the viewport values, and the FBX and OBJ exporters the hidden values of the Principled BSDF's linked
inputs. All three show no map, so they get the value on its ground. The USD exporter reads a muted node's scale.
A handler keeps them up to date: a driver from one node to another of the same tree would be a dependency cycle.
"""

import numpy as np
from bpy.types import Material, NodeSocket

from . import maps
from .controls import controls, value_input
from .principled import editable_sockets, grounds, principled_node

_COPIED = "flashscan_stand_ins"  # a custom property of our node trees: the last stand-in for each input
_VIEWPORT = {"Base Color": "diffuse_color", "Roughness": "roughness", "Metallic": "metallic"}


def start(material: Material) -> None:
    material.node_tree[_COPIED] = {}
    for curve in list(material.animation_data.drivers) if material.animation_data else ():
        targets = [target.id for variable in curve.driver.variables for target in variable.targets]
        if curve.driver.type == "AVERAGE" and targets == [material]:  # Format 2 drove the viewport values.
            material.animation_data.drivers.remove(curve)
    refresh(material)


def refresh(material: Material) -> None:
    """Writes only what has changed, as each write is another update."""
    tree = material.node_tree
    if tree is None or _COPIED not in tree or not material.is_editable:
        return
    principled, typical, copied = principled_node(material), grounds(material), tree[_COPIED]
    if principled is None:
        return
    for name, socket in editable_sockets(material).items():
        own = principled.inputs[name]
        if socket is None or socket.type != own.type:
            continue
        if own.is_linked and name in copied and not _same(_read(own), np.array(copied[name])):
            _write(socket, _read(own))  # Only a script can have set it, and it means the material's value.
        if socket.node.type == "MATH":  # Its field has no limits, and glTF's factors have.
            _write(socket, _read(socket).clip(0, 1))
        value = _read(socket) * typical[name]
        _write(own, value)
        if name not in copied or not _same(value, np.array(copied[name])):
            copied[name] = value.tolist()
            setattr(material, _VIEWPORT[name], own.default_value)

    scales = {node[maps.USD_SCALE]: node.inputs[1] for node in tree.nodes if maps.USD_SCALE in node}
    for name, control in controls(material).items():
        kind, channels = maps.CHANNELS[name]
        if kind in scales:
            scale = _read(scales[kind])
            scale[channels] = _read(value_input(control))[: len(channels)]
            _write(scales[kind], scale)


def _read(socket: NodeSocket) -> np.ndarray:
    """[3] or [1]"""
    return np.array(socket.default_value, ndmin=1)[:3]


def _write(socket: NodeSocket, value: np.ndarray) -> None:
    if not _same(_read(socket), value):
        socket.default_value = value[0] if len(value) == 1 else (*value, *socket.default_value[3:])


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.allclose(first, second, rtol=1e-6, atol=1e-7, equal_nan=True))
