"""From the path that the user chose to the photos that are meant, each with its pose and its mask."""

import os
from pathlib import Path

from ..formats.errors import InputError, Limits
from .folder import PHOTO_FOLDER, VIDEO_SUFFIXES, Listing, list_beside, list_folder, one_per_shot, shot_key
from .images.photos import PHOTO_SUFFIXES
from .inventory import Inventory, Source, open_shots
from .names import listed, match_masks, match_photos
from .options import OPTIONS
from .pose_files.colmap import read_colmap
from .pose_files.meshroom import read_meshroom
from .pose_files.metashape import read_metashape
from .pose_files.poses import Pose, PoseFile
from .pose_files.transforms import read_transforms


def take_inventory(path: Path) -> Inventory:
    inventory = find_files(path)
    open_shots(inventory)
    try:
        inventory.points = inventory.pose_file.points() if inventory.pose_file else None
    except InputError as error:
        inventory.warnings.append(f"The fit goes on without sparse points. {error.file}: {error.cause}.")
    return inventory


def find_files(path: Path) -> Inventory:
    """Sets `sources` or `videos`, and `pose_file`."""
    path = Path(os.path.abspath(path))
    if not path.exists():
        raise InputError(path, "does not exist", "Choose the folder that holds the photos, or a video.")
    if path.is_file() and path.suffix.lower() in VIDEO_SUFFIXES:
        return Inventory(path.parent, videos=[path])
    listing = list_folder(path if path.is_dir() else path.parent)
    if path.is_file() and path.suffix.lower() not in PHOTO_SUFFIXES:
        listing.pose_files = [path.parent if path.suffix.lower() in (".bin", ".txt") else path]
    if listing.pose_files and not listing.photos and not listing.videos:
        _add_photos_from_above(listing)

    inventory = Inventory(listing.root)
    posed = _choose_poses(listing, inventory)
    if not listing.pose_files and listing.photos:
        posed = _look_beside(listing, inventory)
    photos = _photos_around(posed, listing) if posed else one_per_shot(listing.photos)
    Limits.PHOTOS.check(listing.root, len(photos))
    if listing.videos and not posed and len(photos) < OPTIONS.fewest_beside_video:
        Limits.VIDEOS.check(listing.root, len(listing.videos))
        inventory.videos = listing.videos
        if photos:
            inventory.warnings.append(f"The video is used, and not the photos: {listed([p.name for p in photos])}.")
        return inventory
    if not photos:
        raise InputError(path, "holds no photos and no video", "Choose the folder with the JPEG, HEIC or raw files.")
    if listing.videos and not posed:
        unused = listed([video.name for video in listing.videos])
        inventory.warnings.append(f"The photos are used, and not the video: {unused}.")
    _add_sources(photos, posed, listing, inventory)
    return inventory


def read_pose_file(path: Path) -> PoseFile:
    if path.is_dir():
        return read_colmap(path)
    if read := {".xml": read_metashape, ".sfm": read_meshroom, ".json": read_transforms}.get(path.suffix.lower()):
        return read(path)
    raise InputError(path, "is not a photo, a video or a pose file", "Choose the folder that holds the photos.")


def _add_photos_from_above(listing: Listing) -> None:
    """The user picked `sparse`, `sparse/0` or a folder of pose files."""
    for parent in list(listing.root.parents)[:3]:
        if any((parent / name).is_dir() for name in ("images", "photos", "input", "train")):
            above = list_folder(parent)
            listing.root, listing.photos, listing.masks = parent, above.photos, above.masks
            return


def _choose_poses(listing: Listing, inventory: Inventory) -> dict[Path, Pose]:
    """Of all the pose files, takes the one that poses most photos."""
    Limits.POSE_FILES.check(listing.root, len(listing.pose_files))
    candidates, faults = [], []
    training = {path.parent for path in listing.pose_files if path.name.lower() == "transforms_train.json"}
    for path in listing.pose_files:
        if path.parent in training and path.suffix.lower() == ".json" and path.stem.lower() != "transforms_train":
            continue  # it may include the test views
        try:
            read = read_pose_file(path)
        except InputError as error:
            faults.append(error)
            continue
        near = path if path.is_dir() else path.parent
        candidates.append((read, match_photos([pose.name for pose in read.poses], listing.photos, near)))

    def rank(candidate: tuple[PoseFile, list[Path | None]]) -> tuple:
        file, photos = candidate
        parts = file.path.relative_to(listing.root).parts
        return -sum(map(bool, photos)), file.path.suffix != ".json", "dense" in parts, len(parts), parts

    if not candidates and not faults:
        return {}
    file, photos = min(candidates, key=rank) if candidates else (None, [])
    posed = {photo: pose for photo, pose in zip(photos, file.poses, strict=True) if photo} if file else {}
    if faults and (not posed or 2 * len(posed) < len(_photos_around(posed, listing))):
        raise faults[0]  # the broken one was the real model
    assert file is not None
    if not posed:
        cause = f"none of its photos, such as {file.poses[0].name}, is there" if file.poses else "poses no photo"
        raise InputError(file.path, cause, "Put its photos in the capture folder, or remove it to solve new poses.")
    inventory.pose_file = file
    inventory.warnings += [f"Not used: {fault}" for fault in faults] + file.warnings
    if absent := [pose.name for pose, photo in zip(file.poses, photos, strict=True) if photo is None]:
        inventory.warnings.append(f"Posed in {file.path.name}, but missing or named twice: {listed(absent)}.")
    return posed


def _look_beside(listing: Listing, inventory: Inventory) -> dict[Path, Pose]:
    """The user may have picked the images folder instead of its parent."""
    folder = listing.root
    if folder.parent == folder:
        return {}
    beside = list_beside(folder)
    beside.photos = listing.photos
    is_images_folder = bool(PHOTO_FOLDER.fullmatch(folder.name))
    found = Inventory(beside.root)
    try:
        posed = _choose_poses(beside, found)
    except InputError as error:
        if is_images_folder:
            inventory.warnings.append(f"Not used: {error}")
        posed = {}
    # Cameras number their photos alike, so poses next to a folder of another name must name that folder.
    if not is_images_folder and not any(folder.name in pose.name.split("/") for pose in posed.values()):
        return {}
    if posed or match_masks(listing.photos, beside.masks, beside.root):
        listing.root = inventory.root = beside.root
        listing.masks += beside.masks
        inventory.pose_file = found.pose_file
        inventory.warnings += found.warnings
    return posed


def _photos_around(posed: dict[Path, Pose], listing: Listing) -> list[Path]:
    """The posed photos and those that lie with them. Other folders hold copies, previews and the like."""
    folders = {path.parent for path in posed}
    common = Path(os.path.commonpath(list(folders)))
    taken = {shot_key(path) for path in posed}
    near = [p for p in listing.photos if p.parent in folders or (common != listing.root and common in p.parents)]
    others = [path for path in near if shot_key(path) not in taken]
    return [*posed, *one_per_shot(others)]


def _add_sources(photos: list[Path], posed: dict[Path, Pose], listing: Listing, inventory: Inventory) -> None:
    masks = match_masks(photos, listing.masks, listing.root)
    if inventory.pose_file:
        for photo, pose in posed.items():
            if pose.mask and os.path.isfile(named := inventory.pose_file.path.parent / pose.mask):
                masks[photo] = named
    if listing.masks and not masks:
        inventory.warnings.append(
            f"No mask is named after a photo, so none is used. Name the mask of {photos[0].name} {photos[0].stem}.png."
        )
    inventory.sources = [Source(p, posed.get(p), masks.get(p)) for p in sorted(set(photos) - set(masks.values()))]
