"""Render a capture with known truth: `python -m benchmarks.scenes sample NEW_FOLDER` makes the built-in sample."""

from __future__ import annotations

import argparse
import json
from dataclasses import replace
from pathlib import Path

import av
import numpy as np
from flashscan.engine.formats.srgb import linear_to_srgb
from PIL import Image

from ..studio import Studio, leave
from .building import build, light_room
from .catalog import SCENES, Scene, table

GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
DEPTH_STEPS = 4096  # per unit; finer than float16, and smaller in a file than all of float32's digits


def look_from(scene: Scene, azimuth: float, elevation: float) -> np.ndarray:
    """[4, 4] camera-to-world with Blender's camera axes."""
    back = np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    position = (scene.target + scene.distance * back) * scene.scale + scene.shift
    return np.vstack([np.column_stack([right, np.cross(back, right), back, position]), [0, 0, 0, 1]])


def scattered_poses(scene: Scene, count: int, degrees: tuple[float, float], start: float) -> list[np.ndarray]:
    """Evenly over the band of the sphere between two elevations."""
    heights = np.linspace(*np.sin(np.radians(degrees)), count)
    return [look_from(scene, start + GOLDEN_ANGLE * step, np.arcsin(z)) for step, z in enumerate(heights)]


def orbit_poses(scene: Scene) -> list[np.ndarray]:
    """Twice around, rising, as a person would walk."""
    steps = np.linspace(0, 1, scene.views)
    return [look_from(scene, 4 * np.pi * step, np.radians(15 + 45 * step)) for step in steps]


def to_bytes(values: np.ndarray) -> np.ndarray:
    return (values.clip(0, 1) * 255).round().astype(np.uint8)


def write_split(studio: Studio, scene: Scene, folder: Path, split: str, poses: list[np.ndarray]) -> None:
    frames, flash = [], np.multiply(scene.light_position, scene.scale)
    (folder / split).mkdir(parents=True)
    for number, pose in enumerate(poses):
        name, light = f"{split}/{split}_{number:03}", flash
        frames.append({"file_path": f"./{name}", "transform_matrix": pose.round(9).tolist()})
        if split == "relight":
            angle = GOLDEN_ANGLE * number
            light = 0.35 * scene.distance * scene.scale * np.array([np.cos(angle), -abs(np.sin(angle)), 0])
            frames[-1]["light_position"] = light.tolist()
        truth = studio.shoot(pose, light)
        rgb, alpha = truth.pop("rgb"), truth.pop("alpha")[..., None]
        straight = np.where(alpha > 0.5 / 255, rgb / alpha.clip(min=1e-4), 0)
        picture = Image.fromarray(to_bytes(np.dstack([linear_to_srgb(straight), alpha])))
        picture.save(folder / f"{name}.png", optimize=True)
        if split != "train":
            passes = {key: value.astype(np.float16) for key, value in truth.items() if key not in ("basis", "depth")}
            passes["depth"] = (truth["depth"] * DEPTH_STEPS).round() / DEPTH_STEPS
            np.savez_compressed(folder / f"{name}.npz", **(truth | passes))
    width, height = scene.size
    light = {"light_position": flash.tolist(), "flash_watts": studio.flash.data.energy}
    light = light if light["flash_watts"] else {}
    transforms = {"camera_angle_x": scene.angle_x, "w": width, "h": height, **light, "frames": frames}
    (folder / f"transforms_{split}.json").write_text(json.dumps(transforms) + "\n")


def write_orbit(studio: Studio, scene: Scene, folder: Path, as_video: bool) -> None:
    build(table(), scene)
    poses, flash = orbit_poses(scene), np.multiply(scene.light_position, scene.scale)
    pictures = (Image.fromarray(to_bytes(linear_to_srgb(studio.shoot(pose, flash)["rgb"]))) for pose in poses)
    names = [f"photos/photo_{number:03}.jpg" for number in range(len(poses))]
    if as_video:
        with av.open(str(folder / "orbit.mp4"), "w") as video:
            stream = video.add_stream("libx264", rate=10, options={"crf": "16"})
            stream.codec_context.width, stream.codec_context.height = scene.size
            for picture in pictures:
                video.mux(stream.encode(av.VideoFrame.from_image(picture)))
            video.mux(stream.encode())
    else:
        (folder / "photos").mkdir()
        for name, picture in zip(names, pictures, strict=True):
            picture.save(folder / name, quality=93)
    frames = [{"file_path": name, "transform_matrix": pose.tolist()} for name, pose in zip(names, poses, strict=True)]
    (folder / "truth" / "photo_poses.json").write_text(json.dumps({"frames": frames}) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scenes", description=__doc__)
    parser.add_argument("scene", choices=SCENES)
    parser.add_argument("folder", type=Path, help="must not exist yet")
    parser.add_argument(
        "--layout",
        choices=["posed", "photos", "video"],
        default="posed",
        help="posed: masked views with poses; photos, video: an orbit over a table, with the truth kept apart",
    )
    parser.add_argument("--room-light", action="store_true", help="in place of the flash; the test views keep theirs")
    parser.add_argument("--width", type=int, help="in pixels; even, for a video")
    parser.add_argument("--views", type=int)
    parser.add_argument("--samples", type=int, help="per pixel, before denoising")
    parser.add_argument("--threads", type=int, default=0, help="0 uses every core")
    options = parser.parse_args()
    if options.folder.exists():
        parser.error(f"{options.folder} exists; name a new folder")

    scene = SCENES[options.scene]()
    scene = replace(scene, **{name: value for name in ("width", "views", "samples") if (value := vars(options)[name])})
    # At this power a matte surface that faces the camera shows 0.7 of its colour, which leaves room for highlights.
    watts = round(0.7 * 4 * np.pi**2 * (scene.distance * scene.scale) ** 2)
    studio = Studio(scene.size, scene.angle_x, watts, scene.samples, denoise=True, threads=options.threads)
    for part in scene.parts:
        build(part, scene)
    truth = options.folder if options.layout == "posed" else options.folder / "truth"
    write_split(
        studio, scene, truth, "test", scattered_poses(scene, scene.test_views, scene.test_elevations, start=-1.3)
    )
    if scene.relit_views:
        write_split(studio, scene, truth, "relight", scattered_poses(scene, scene.relit_views, (20, 45), start=0.6))
    if options.room_light:
        light_room(scene)
    if options.layout == "posed":
        write_split(
            studio, scene, options.folder, "train", scattered_poses(scene, scene.views, scene.elevations, start=0)
        )
    else:
        write_orbit(studio, scene, options.folder, options.layout == "video")


if __name__ == "__main__":
    main()
    leave()
