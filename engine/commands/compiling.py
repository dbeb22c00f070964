"""`flashscan compile`: a tiny reconstruction that is thrown away, after which a real one finds its kernels compiled."""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import sparse

from ..capture.images.resampling import resample
from ..formats.files import json_bytes
from ..formats.progress import Progress
from ..formats.settings import Settings
from ..jit.simd import LANES
from ..texture.solver.blocks import Blocks
from ..texture.solver.guides import Guides
from ..texture.solver.leaning import solve_tilts
from ..texture.solver.relief import GreyPhotos
from ..texture.uv.untangle import untangled
from .job import Job
from .running import run_job
from .tracker import Tracker

# Just enough for every stage to do each part of its work.
PHOTO_STRIDE = 3  # of the sample's photos
PHOTO_SIDE = 96  # pixels
SETTINGS = Settings(preset="draft", steps=60, faces=1000, texture_size=256, pictures="photographs")
_POSE_FILE = "transforms_train.json"


def compile_kernels(sample: Path, advance: Callable[[float], None]) -> None:
    def follow(progress: Progress) -> None:
        advance(progress.fraction)

    with tempfile.TemporaryDirectory(prefix="flashscan-", ignore_cleanup_errors=True) as scratch:
        capture = Path(scratch, "capture")
        _write_photos(sample, capture)
        run_job(Job(capture, Path(scratch, "result"), SETTINGS), Tracker(listener=follow))
    # So small a mesh has no crushed face in its UVs. This is one.
    untangled(sparse.csr_matrix(np.array([[1, 1j, -1 - 1j]])), np.array([[0, 1, 2]]), np.zeros(3, complex))
    resample(np.zeros((1, 1), np.float32), np.zeros((1, 1, 2)))  # Nor has the sample's lens any distortion.
    solve_tilts(_no_photos(), Blocks.of(*np.ones((2, LANES, 3))))  # Nor is its light an ordinary one.


def _no_photos() -> GreyPhotos:
    layout, pixels, vectors = np.zeros((0, 3), np.int64), np.zeros((1, 0), np.uint16), np.zeros((0, 3), np.float32)
    projections, focals = np.zeros((0, 3, 4), np.float32), np.zeros(0, np.float32)
    guides = Guides(pixels, layout, projections, vectors, vectors, vectors, focals, np.float32(0))
    return GreyPhotos(guides, pixels[0], layout, np.zeros((0, 4), np.float32))


def _write_photos(sample: Path, capture: Path) -> None:
    """Without their alpha, so that the subject must be found as in real photos."""
    poses = json.loads((sample / _POSE_FILE).read_bytes())
    frames = poses["frames"][::PHOTO_STRIDE]
    for frame in frames:
        name = f"{frame['file_path']}.png"
        (capture / name).parent.mkdir(parents=True, exist_ok=True)
        with Image.open(sample / name) as render:
            photo = Image.alpha_composite(Image.new("RGBA", render.size, "black"), render)
        photo.convert("RGB").resize((PHOTO_SIDE, PHOTO_SIDE)).save(capture / name)
    poses = {"camera_angle_x": poses["camera_angle_x"], "w": PHOTO_SIDE, "h": PHOTO_SIDE, "frames": frames}
    (capture / _POSE_FILE).write_bytes(json_bytes(poses))
