"""The texture stage: from a mesh and the views to the asset that an artist keeps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..capture.develop import spread
from ..capture.views import Capture
from ..geometry.triangles import Mesh
from ..jit.threads import meanwhile
from ..materials.palette import Palette
from ..mesh.build import ScanMesh
from ..mesh.confidence import Confidence
from ..model.calibration import Calibration
from ..model.model import Model
from . import bake
from .maps import MapSolver
from .options import TEXTURE
from .photometry.lighting import BounceLight, measure_photometry
from .photometry.response import thumbnail
from .photos import finest_pixel
from .texels import Texels, cover
from .uv.atlas import Atlas, unwrap


@dataclass(eq=False)
class Asset:
    """Closed meshes in the model's frame. Vertices are repeated along UV seams."""

    positions: np.ndarray  # [V, 3]
    normals: np.ndarray  # [V, 3] unit
    tangents: np.ndarray  # [V, 3] unit; the bitangent is normal × tangent
    uv: np.ndarray  # [V, 2] v downwards, as in glTF
    confidence: Confidence
    faces: np.ndarray  # [F, 3]
    face_basis: np.ndarray  # [F]
    face_object: np.ndarray  # [F] objects are numbered from the largest down
    materials: np.ndarray  # [K, 5] linear colour, roughness and metallic: the peaks, which the maps scale down
    typical: np.ndarray  # [K, 5] likewise, as most of each material has them
    specular: np.ndarray  # [K] the highlight as a share of the default
    textured: np.ndarray  # [K] bool, whether `detail_map` multiplies the colour
    varied: np.ndarray  # [K] bool, whether `finish_map` multiplies roughness and metallic
    detail_map: np.ndarray | None  # [S, S, 3] uint8 sRGB, shared by the textured materials
    finish_map: np.ndarray | None  # [R, R, 3] uint8, with those in green and blue; R is S or half of it
    normal_map: np.ndarray  # [R, R, 3] uint8, tangent space, green up
    flash_offset: np.ndarray  # [3] the flash that all this was solved under
    power: float  # as a factor on the fit's


def build_asset(
    model: Model,
    scan: ScanMesh,
    capture: Capture,
    calibration: Calibration,
    bounce: list[BounceLight],
    largest_size: int,
    progress: Callable[[float], None] = lambda share: None,
    sampling: float = 1.0,
) -> Asset:
    """`capture` has the fitted photos, in the model's frame. No texture is wider than `largest_size`."""
    mesh, palette = scan.mesh, Palette.of(model, scan.face_basis)
    kept = _used_photos(capture)
    capture, calibration = capture.of_photos(kept), calibration.of_photos(kept)
    bounce = [bounce[index] for index in kept]
    size, parts = texture_sizes(mesh, finest_pixel(capture), largest_size)
    with meanwhile(partial(_laid_out, mesh, size)) as laid_out:  # Both have long stretches on one thread.
        photometry = measure_photometry(capture, calibration, bounce, mesh, palette)
        progress(0.08)
        atlas, texels = laid_out()
    progress(0.16)
    paper = model.bases.brdf == "paper"  # The published method's materials stay as they are.
    solver = MapSolver(capture, photometry, mesh, texels, palette, sampling)
    maps = solver.solve(parts, paper, lambda share: progress(0.3 + 0.6 * share))
    del solver  # Baking needs the memory.

    mesh, palette = maps.mesh, maps.palette
    usual = palette.colors if paper else bake.usual_colors(texels, maps)
    with meanwhile(partial(bake.detail_map, mesh, texels, maps, usual)) as colored:
        finishes, varied, finish_map = bake.finish_map(texels, maps)
        tangent = bake.tangents(mesh, atlas)
        frame = texels.blend(mesh.normals, mesh.faces), texels.blend(tangent, atlas.faces)
        normal_map = bake.normal_map(texels, maps.normal, *frame)
        colors, detail_map = colored()
    piece = mesh.pieces()
    rank = np.argsort(np.argsort(-np.bincount(piece, mesh.areas)))
    progress(1.0)
    return Asset(
        positions=mesh.vertices[atlas.source],
        normals=mesh.normals[atlas.source],
        tangents=tangent,
        uv=atlas.uv,
        confidence=Confidence(scan.confidence.seeing[atlas.source], scan.confidence.agreeing[atlas.source]),
        faces=atlas.faces,
        face_basis=palette.face_basis,
        face_object=rank[piece],
        materials=np.column_stack([colors, finishes]),
        typical=np.column_stack([usual, palette.finishes[:, :2]]),
        specular=palette.finishes[:, 2],
        textured=palette.patterned,
        varied=varied,
        detail_map=detail_map,
        finish_map=finish_map,
        normal_map=normal_map,
        flash_offset=maps.flash_offset,
        power=maps.power,
    )


def chores_for_asset(capture: Capture) -> Iterator[Callable[[], object]]:
    """They leave less to do for `build_asset`."""
    photographed = capture.flash_lit and not capture.rendered
    views = capture.of_photos(_used_photos(capture)).views if photographed else []
    return capture.photos.reading_ahead(views, partial(thumbnail, capture.photos))


def _used_photos(capture: Capture) -> list[int]:
    return spread(range(len(capture.views)), TEXTURE.most_photos)


def _laid_out(mesh: Mesh, size: int) -> tuple[Atlas, Texels]:
    atlas = unwrap(mesh, size)
    return atlas, cover(mesh, atlas, size)


def texture_sizes(mesh: Mesh, pixel: float, largest: int) -> tuple[int, int]:
    """The side of the normal and finish maps, and how many times as long the colour's is. `pixel` is the photos'."""

    def size(texel: float, most: int) -> int:
        wanted = np.sqrt(mesh.areas.sum() / TEXTURE.atlas_fill) / (texel * pixel)
        return max(min(2 ** int(np.ceil(np.log2(max(wanted, 1)))), most), TEXTURE.smallest_size)

    relief = size(TEXTURE.coarsest_relief, largest // 2)
    return relief, size(TEXTURE.coarsest_color, largest) // relief
