"""The built zip, installed in a throw-away profile of the real bpy module. Needs no torch."""

import importlib
import importlib.util
import json
import os
import shutil
import struct
import subprocess
import sys
import time
import zlib
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
ADDON = "bl_ext.user_default.flashscan"


class Addon:
    name = ADDON

    def __init__(self, bpy):
        self.bpy = bpy

    def __call__(self, module):
        return importlib.import_module(f"{ADDON}.{module}")

    @property
    def session(self):
        return self("backend.session").session

    @property
    def preferences(self):
        return self.bpy.context.preferences.addons[ADDON].preferences

    def wait(self, until=None, seconds=30):
        """Stand in for the timer, which never fires in the bpy module."""
        deadline = time.monotonic() + seconds
        while True:
            idle = self("operators.watch").tick() is None
            if until() if until else idle:
                return
            assert time.monotonic() < deadline, self.session
            time.sleep(0.02)

    def load(self, folder, place=False):
        """In the result's own coordinates, unless it is to `place` the scan as the button does."""
        self.bpy.ops.flashscan.import_result(directory=str(folder), place=place)
        return self("scene.scans").active_scan(self.bpy.context)


@pytest.fixture(scope="session")
def extension_zip(tmp_path_factory):
    path = tmp_path_factory.mktemp("dist") / "flashscan.zip"
    subprocess.run([sys.executable, ROOT / "scripts" / "build_extension.py", "-o", path], check=True)
    return path


@pytest.fixture(scope="session")
def blender(extension_zip):
    import bpy  # Not at the top: this file can load before the throw-away profile is set.

    profile = Path(os.environ["BLENDER_USER_RESOURCES"]).resolve()  # never the developer's own
    assert Path(bpy.utils.user_resource("EXTENSIONS")).resolve().is_relative_to(profile)
    bpy.ops.extensions.package_install_files(filepath=str(extension_zip), repo="user_default", enable_on_install=True)
    return bpy


@pytest.fixture
def addon(blender, tmp_path):
    blender.ops.wm.read_homefile(use_empty=True)
    blender.ops.preferences.addon_enable(module=ADDON)
    addon = Addon(blender)
    addon.preferences.results = str(tmp_path / "results")
    addon.preferences.python = ""
    home = addon("scene.preferences").user_folder()
    yield addon
    blender.ops.preferences.addon_disable(module=ADDON)
    shutil.rmtree(home)


@pytest.fixture
def real_engine(addon):
    """Its Python. It borrows other tests' kernels: numba accepts a cache if its source has the same date."""
    if not importlib.util.find_spec("torch"):
        pytest.skip("This Python cannot run the engine")
    for source in (ROOT / "engine").rglob("*.py"):
        copy = addon("backend.environment").ADDON_FOLDER / source.relative_to(ROOT)
        assert copy.is_file(), f"The zip lacks {source}"
        if copy.read_bytes() == source.read_bytes():
            shutil.copystat(source, copy)
            (copy.parent / "__pycache__").mkdir(exist_ok=True)
            for kernel in source.parent.glob(f"__pycache__/{source.stem}.*.nb[ic]"):
                shutil.copy(kernel, copy.parent / "__pycache__")
    return sys.executable


@pytest.fixture
def write_result(addon, tmp_path):
    """Two unit tiles facing -y: at x < 0 a red one whose top is darker, at x > 0 a plain green one."""
    formats = addon("engine.formats.result")

    def write(name="tiles", normal=(128, 128, 255), red=(0.8, 0.1, 0.1), capture=None, **variations):
        bases = [
            formats.Basis("Red matte", red, 0.7, 0.0),
            formats.Basis("Green matte", (0.1, 0.6, 0.1), 0.8, 0.0),
            formats.Basis("Gold metal", (1.0, 0.7, 0.3), 0.3, 1.0),  # on no mesh
        ]
        result = formats.Result(bases, "principled", (0.1, -0.2, 0.05), 200.0, capture=capture or name)
        pose = np.array([[1, 0, 0, 0], [0, 0, -1, -3], [0, 1, 0, 0], [0, 0, 0, 1]], float)
        cameras = [
            formats.PhotoCamera("photos/front.jpg", 48, 24, 72.0, 72.0, 24.0, 12.0, pose),
            formats.PhotoCamera("photos\\odd.jpg", 300, 400, 500.0, 450.0, 130.0, 230.0, pose),
        ]
        files = formats.result_files(result, _tile_surfels(formats, variations.get("atlas")), cameras)
        files["model.glb"] = _tile_glb(bases, normal, **variations)
        report = {"warnings": ["No photo saw\nthe back."], "verdict": {"grade": "usable", "text": "Usable: soft."}}
        files["report.json"] = json.dumps(report).encode()
        folder = tmp_path / name
        folder.mkdir()
        for file, content in files.items():
            (folder / file).write_bytes(content)
        return folder

    return write


@pytest.fixture
def render(addon, tmp_path):
    bpy = addon.bpy

    def render():
        """[24, 48, 3] linear, rows from the top, lit by the flash alone."""
        scene = bpy.context.scene
        bpy.ops.flashscan.look_through()
        scene.render.engine, scene.render.threads_mode, scene.render.threads = "CYCLES", "FIXED", 1
        scene.cycles.samples, scene.cycles.use_denoising, scene.cycles.max_bounces = 8, False, 0
        scene.render.image_settings.file_format = "OPEN_EXR"
        scene.render.filepath = str(tmp_path / "render.exr")
        bpy.ops.render.render(write_still=True)
        image = bpy.data.images.load(scene.render.filepath)
        pixels = np.array(image.pixels).reshape(24, 48, 4)[::-1, :, :3]
        bpy.data.images.remove(image)
        return pixels

    return render


def _tile_surfels(formats, atlas):
    x, z = (axis.ravel() for axis in np.meshgrid(np.linspace(-0.975, 0.975, 40), np.linspace(-0.475, 0.475, 20)))
    count = len(x)
    depth = np.random.default_rng(0).uniform(-1e-3, 1e-3, count)
    rotations = np.tile([0.5**0.5, 0.5**0.5, 0, 0], (count, 1))
    rotations[::2, 1] *= -1  # A fit's normals point either way.
    return formats.Surfels(
        positions=np.column_stack([x, depth, z]),
        rotations=rotations,
        scales=np.full((count, 2), 0.03),
        opacities=np.full(count, 0.95),
        weights=np.where(x[:, None] < 0, [0.8, 0.1, 0.1], [0.1, 0.8, 0.1]),
        detail=np.ones((count, 3)),
        uv=np.column_stack([x % 1 * 0.4 + 0.05 + 0.5 * (x > 0) if atlas else x % 1, 0.5 - z]),  # glTF's: v runs down
    )


def _png(pixels):
    def chunk(kind, body):
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))

    header = struct.pack(">2I5B", pixels.shape[1], pixels.shape[0], 8, 2, 0, 0, 0)
    rows = b"".join(b"\0" + row.astype(np.uint8).tobytes() for row in pixels)
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")


def _tile_glb(bases, normal, white_marks=False, atlas=False, faint=False, finish=(), counts=False):
    """`white_marks`: the red tile's top is white, not dark. `atlas`: no shared texels. `faint`: half a green highlight.

    `finish` lists the tiles whose top has half their roughness and no metal. The top is the upper 7 of 16 rows.
    `counts`: five photos see all but each tile's upper left corner, and confirm only the left tile.
    """
    square = np.array([[0, -0.5, 0], [1, -0.5, 0], [1, 0.5, 0], [0, -0.5, 0], [1, 0.5, 0], [0, 0.5, 0]])  # y up
    arrays = [square - [1, 0, 0], square, np.tile([0, 0, 1], (6, 1)), square[:, :2] * [1, -1] + [0, 0.5]]
    pattern = np.full((16, 16, 3), 255)
    pattern[:7] = 137  # a quarter, in linear light
    if white_marks:
        pattern[:7], pattern[7:] = 255, (243, 94, 94)  # times 0.9, the ground is (0.8, 0.1, 0.1)
    if atlas:
        pattern[:, 8:] = 255  # as the engine leaves a plain material's texels
        arrays[3:] = [arrays[3] * [0.4, 1] + [left, 0] for left in (0.05, 0.55)]
    if counts:
        seen = np.array([[5], [5], [5], [5], [5], [2]])
        arrays += [seen, 5 * (seen > 2), 0 * seen]
    images = {"Detail": pattern, "Normal": np.full((4, 4, 3), normal)}
    if finish:
        images["Finish"] = np.full((32, 32, 3), 255)
        for tile in finish:
            images["Finish"][:14, np.s_[16 * tile : 16 * tile + 16] if atlas else np.s_[:]] = (255, 128, 0)
    blobs = [array.astype("<f4").tobytes() for array in arrays] + [_png(image) for image in images.values()]
    binary, views = b"", []
    for blob in blobs:
        views.append({"buffer": 0, "byteOffset": len(binary), "byteLength": len(blob)})
        binary += blob + b"\0" * (-len(blob) % 4)
    materials = [
        {
            "name": basis.name,
            "extras": {"flashscan_basis": index},
            "normalTexture": {"index": 1},
            "pbrMetallicRoughness": {
                "baseColorFactor": [*basis.color, 1],
                "roughnessFactor": basis.roughness,
                "metallicFactor": basis.metallic,
            },
        }
        for index, basis in enumerate(bases)
    ]
    materials[0]["pbrMetallicRoughness"]["baseColorTexture"] = {"index": 0}
    for tile in finish:
        materials[tile]["pbrMetallicRoughness"]["metallicRoughnessTexture"] = {"index": 2}
    if faint:
        materials[1]["extensions"] = {"KHR_materials_specular": {"specularFactor": 0.5}}
    if white_marks:
        materials[0]["pbrMetallicRoughness"]["baseColorFactor"] = [0.9, 0.9, 0.9, 1]
    attributes = [{"POSITION": tile, "NORMAL": 2, "TEXCOORD_0": 3 + tile * atlas} for tile in (0, 1)]
    for tile in (0, 1) if counts else ():
        attributes[tile] |= {"_SEEN_BY": len(arrays) - 3, "_CONFIDENCE": len(arrays) - 2 + tile}
    kinds = {1: "SCALAR", 2: "VEC2", 3: "VEC3"}
    gltf = {
        "asset": {"version": "2.0"},
        "extensionsUsed": ["KHR_materials_specular"],
        "scene": 0,
        "scenes": [{"nodes": [0, 1]}],
        "nodes": [{"name": "Left", "mesh": 0}, {"name": "Right", "mesh": 1}],
        "meshes": [{"primitives": [{"attributes": attributes[tile], "material": tile}]} for tile in (0, 1)],
        "materials": materials,
        "textures": [{"source": index} for index in range(len(images))],
        "images": [
            {"name": name, "bufferView": view, "mimeType": "image/png"} for view, name in enumerate(images, len(arrays))
        ],
        "accessors": [
            {"bufferView": view, "componentType": 5126, "count": 6, "type": kinds[array.shape[1]]}
            for view, array in enumerate(arrays)
        ],
        "bufferViews": views,
        "buffers": [{"byteLength": len(binary)}],
    }
    text = json.dumps(gltf).encode()
    text += b" " * (-len(text) % 4)
    body = struct.pack("<I4s", len(text), b"JSON") + text + struct.pack("<I4s", len(binary), b"BIN\0") + binary
    return struct.pack("<4s2I", b"glTF", 2, 12 + len(body)) + body
