"""The steps that loading a capture and checking it share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from ..views import View
from .advice import Quality, measure, photo_advice, pose_advice
from .develop import affordable_share, develop, for_each, read_picture, working_sizes
from .folder import WORK_MARK
from .photos import Photo, open_photo, scaled
from .survey import Shot, Survey, survey_capture
from .turning import settle_orientations

Progress = Callable[[str, float], None]


def open_capture(path: Path, work_folder: Path, progress: Progress) -> Survey:
    survey = survey_capture(path, work_folder)
    if survey.videos:
        from .video import extract_frames

        folder = claim(work_folder) / "frames"
        frames = extract_frames(survey.videos, folder, lambda fraction: progress("Choosing video frames", fraction))
        survey.shots = [Shot(open_photo(file, name)) for name, file in sorted(frames.items())]
    settle_orientations(survey)
    return survey


def claim(work_folder: Path) -> Path:
    work_folder.mkdir(parents=True, exist_ok=True)
    (work_folder / WORK_MARK).touch()
    return work_folder


def read_shots(survey: Survey, resolution: int, progress: Progress) -> tuple[dict[Shot, View], dict[Photo, Quality]]:
    """The views of the posed photos and the quality of all. Unusable photos leave the survey; advice joins it."""
    progress("Reading photos", 0.0)
    sizes = working_sizes(survey.shots, resolution)
    if (share := affordable_share(survey.shots, sizes)) < 1:
        sizes = {key: scaled(size, share) for key, size in sizes.items()}
        survey.warnings.append(
            f"To fit in memory, the {len(survey.shots)} photos are read at {share:.0%} of this quality's size. "
            "Use fewer photos for more detail."
        )

    def read(shot: Shot) -> tuple[View | None, Quality]:
        size = sizes[shot.photo.camera_key]
        view = develop(shot, size) if shot.pose else None
        color, mask = (view.color, view.mask) if view else read_picture(shot, size)
        if mask is not None and not mask.any():
            file = (shot.mask or shot.photo).path
            raise InputError(file, "masks out everything", "The subject must be white, or opaque.")
        return view, measure(color, mask)

    views, qualities, faults = {}, {}, []
    for index, (shot, result) in enumerate(zip(survey.shots, for_each(read, survey.shots), strict=True)):
        if isinstance(result, InputError):
            faults.append(result)
        else:
            view, qualities[shot.photo] = result
            views.update({shot: view} if view else {})
        progress("Reading photos", (index + 1) / len(survey.shots))
    survey.shots = [shot for shot in survey.shots if shot.photo in qualities]
    survey.leave_out(faults)
    survey.warnings += photo_advice(qualities)
    if file := survey.pose_file:
        survey.warnings += pose_advice(survey.shots, views, file.light_position is not None)
    return views, qualities
