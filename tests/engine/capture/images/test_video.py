import json

import av
import cv2
import numpy as np
import pytest
from flashscan.engine.capture.checks.precheck import check_capture, precheck
from flashscan.engine.capture.images.orientation import Orientation
from flashscan.engine.capture.images.photos import decode, open_photo
from flashscan.engine.capture.images.video import choose_frames, extract_frames
from flashscan.engine.formats.errors import InputError, Limit, Limits


def film(path, frames, rotation=0, transfer=1, matrix=1, container=None, **options):
    with av.open(str(path), "w", options=container) as file:
        stream = file.add_stream("libx264", rate=30, options={"crf": "10", "preset": "ultrafast"} | options)
        context = stream.codec_context
        context.height, context.width = frames[0].shape[:2]
        context.colorspace, context.color_primaries, context.color_trc = matrix, 1, transfer
        stream.set_display_rotation(rotation)
        for values in frames:
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(values), "rgb24")
            frame = frame.reformat(format="yuv420p", dst_colorspace="ITU709")
            frame.colorspace = matrix
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path


def test_frames_are_spaced_by_motion_not_by_time():
    motion = np.concatenate([np.zeros(300), np.ones(100)])
    chosen = choose_frames(motion, np.ones(400), 10)
    assert len(chosen) == 10 and chosen[0] >= 300
    assert set(np.diff(chosen)) <= {9, 10, 11}


def test_sharp_frames_are_chosen_and_kept_for_the_next_run(studio):
    wall = cv2.resize(np.random.default_rng(0).integers(0, 255, (32, 400, 3), np.uint8), None, fx=3, fy=3)
    frames = [wall[:, 3 * index : 3 * index + 128] for index in range(320)]
    frames = [cv2.blur(frame, (9, 9)) if index % 2 else frame for index, frame in enumerate(frames)]
    video = film(studio.path("my clip.MOV"), frames)
    files = list(extract_frames([video], studio.cache, lambda fraction: None).values())
    numbers = np.array([int(file.stem) for file in files])
    assert len(numbers) >= 70 and not (numbers % 2).any() and np.diff(numbers).max() <= 10
    written = files[0].stat().st_mtime_ns
    assert list(extract_frames([video], studio.cache, lambda fraction: None).values()) == files
    assert files[0].stat().st_mtime_ns == written


@pytest.mark.parametrize(("rotation", "tag"), [(0, 1), (-90, 6), (90, 8), (180, 3)])
def test_rotation_and_colour(studio, rotation, tag):
    video = film(studio.path("a.mp4"), [np.full((48, 64, 3), (200, 60, 30), np.uint8)] * 2, rotation)
    photo = open_photo(next(iter(extract_frames([video], studio.cache, lambda fraction: None).values())), "a")
    assert photo.size == (64, 48) and photo.orientation == Orientation.from_exif(tag)
    np.testing.assert_allclose(decode(photo).values[9, 9], (200, 60, 30), atol=4)


def first_frame(studio, video):
    return decode(open_photo(next(iter(extract_frames([video], studio.cache, lambda fraction: None).values())), "a"))


def test_a_tag_that_is_not_utf8_is_no_fault(studio):
    video = film(studio.path("a.mp4"), [np.full((48, 64, 3), 120, np.uint8)] * 2)
    assert b"VideoHandler" in video.read_bytes()
    video.write_bytes(video.read_bytes().replace(b"VideoHandler", "VidéoHandler".encode("latin-1")))
    np.testing.assert_allclose(first_frame(studio, video).values[9, 9], 120, atol=4)


def test_untagged_hd_is_bt709(studio):
    video = film(studio.path("a.mp4"), [np.full((64, 1280, 3), (200, 60, 30), np.uint8)], matrix=2)
    np.testing.assert_allclose(first_frame(studio, video).values[9, 9], (200, 60, 30), atol=4)


def test_interlaced_frames_are_not_combed(studio):
    fields = np.full((64, 96, 3), 40, np.uint8)
    fields[::2, :40] = fields[1::2, :56] = 200  # the edge moved on between the two
    values = first_frame(studio, film(studio.path("a.mkv"), [fields] * 2, flags="+ildct+ilme")).values
    assert values.shape == fields.shape
    np.testing.assert_allclose(values[:, [30, 48], 0], [[200, 40]] * 64, atol=8)


def walk(count=24):
    wall = cv2.resize(np.random.default_rng(0).integers(0, 255, (16, 60, 3), np.uint8), None, fx=4, fy=4)
    return [wall[:, 4 * index : 4 * index + 96] for index in range(count)]


@pytest.mark.parametrize(
    ("name", "flags"),
    [("a.mp4", "faststart"), ("a.mov", "frag_keyframe+empty_moov"), ("a.mkv", None), ("a.avi", None), ("a.mts", None)],
)
def test_a_video_that_is_cut_short_gives_its_frames_and_is_named(studio, name, flags):
    video = film(studio.path(name), walk(), container=flags and {"movflags": flags}, g="1")
    whole, warnings = studio.found()
    assert len(whole) > 20 and not warnings
    video.write_bytes(video.read_bytes()[: video.stat().st_size * 6 // 10])
    part, warnings = studio.found()
    assert 8 < len(part) < 16 and f"{name} is cut short" in warnings


def test_a_recording_without_its_index_costs_only_its_own_frames(studio):
    video = film(studio.path("a.mp4"), walk(9))
    video.write_bytes(video.read_bytes()[: video.stat().st_size // 2])
    with pytest.raises(InputError, match="a.mp4: .*breaks off before its index"):
        precheck(studio.root)
    studio.path("c.mp4").write_bytes(film(studio.path("b.mp4"), walk(9)).read_bytes())
    names, warnings = studio.found()
    assert {name.split("/")[0] for name in names} == {"b.mp4"} and "a.mp4" in warnings


def test_maps_beside_a_video_are_not_photos(studio):
    film(studio.path("rgb.mp4"), walk(9))
    for index, frame in enumerate(walk(9)):
        studio.save(f"quality/{index}.png", frame[..., 0] // 86)
    studio.save("thumbnail.jpg", frame)
    names, warnings = studio.found()
    assert all(name.startswith("rgb.mp4/") for name in names) and not warnings


def test_hdr_video_is_made_linear(studio):
    video = film(studio.path("a.mp4"), [np.full((48, 64, 3), 128, np.uint8)] * 2, transfer=18)
    photo = open_photo(next(iter(extract_frames([video], studio.cache, lambda fraction: None).values())), "a")
    assert decode(photo).linear().mean() == pytest.approx(0.5 * (1 / 12) / 0.265, abs=0.008)


def test_check_takes_a_video_or_its_folder(studio):
    video = film(studio.path("a.mp4"), [studio.encode(studio.trace(studio.camera(9 * i))[0]) for i in range(9)])
    assert check_capture(video)["photos"] == check_capture(studio.root)["photos"] == 9
    video.write_bytes(b"not a video")
    with pytest.raises(InputError, match="cannot be read as a video"):
        check_capture(video)


@pytest.mark.parametrize("limit", ["VIDEOS", "VIDEO_MINUTES", "VIDEO_FRAMES", "VIDEO_MEGAPIXELS"])
def test_videos_beyond_a_limit_are_refused_by_their_header(studio, monkeypatch, limit):
    film(studio.path("a.mp4"), [np.zeros((32, 32, 3), np.uint8)] * 3)
    precheck(studio.root)
    monkeypatch.setattr(Limits, limit, Limit(0, "things", ""))
    with pytest.raises(InputError, match="over the limit of 0 things"):
        precheck(studio.root)


def test_a_playlist_named_as_a_video_opens_no_other_file(studio):
    film(studio.path("other.mp4"), [np.zeros((32, 32, 3), np.uint8)] * 3)
    studio.path("a.mp4").write_text("ffconcat version 1.0\nfile other.mp4\n")
    with pytest.raises(InputError, match="a.mp4: cannot be read as a video"):
        check_capture(studio.root / "a.mp4")


def test_kept_frames_cannot_name_files_elsewhere(studio):
    video = film(studio.path("a.mp4"), [np.full((32, 32, 3), 99, np.uint8)] * 3)
    frames = extract_frames([video], studio.cache, lambda fraction: None)
    (index,) = studio.cache.glob("*/frames.json")
    index.write_text(json.dumps({"frames": [str(video)]}))
    assert extract_frames([video], studio.cache, lambda fraction: None) == frames
