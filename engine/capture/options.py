"""The tuned numbers of reading and checking a capture."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CaptureOptions:
    # Telling photos from what lies among them
    glance_side: int = 256  # pixels; enough to tell a mask, a map or a copy
    fewest_in_series: int = 3  # files that are named alike
    mask_slack: float = 0.1  # of its white, within which a mask's two levels lie; JPEG leaves ripples
    rare_size: float = 0.15  # of the photos; a size that no more have is not one of the capture's own
    copy_difference: float = 0.04  # of a thumbnail's range; saving again stays below, a step on a turntable does not
    most_versions: int = 8  # of one photo; more files of one name or time are rounds, or a clock that stands still

    # Mending what files leave unsaid
    aim_angles: tuple[float, float] = 15, 35  # degrees by which cameras miss their subject: when aimed well, at worst
    parallel_cameras: float = 0.995  # length of their mean direction of view, above which their axes meet nowhere
    facing_away: float = 0.8  # of the cameras, for their axes to be reversed
    farthest_origin: float = 1000  # times the cameras' extent; float32 then errs by about a tenth of a pixel
    linear_noise_growth: tuple[float, float] = 0.2, 0.5  # powers: below the first sRGB, above the second likely linear
    linear_median: float = 0.1  # linear values of a flash photo mostly lie below it, and their sRGB values above
    shutter_step: float = 0.25  # stops between two photos' times; less is lost in the change of shading

    # Choosing the working resolution
    unmasked_span: float = 0.6  # of the frame: what a subject without masks is taken to fill
    longest_frame: float = 2.5  # times the resolution, so that a tiny subject does not make the frames huge
    measured_masks: int = 25  # for each camera; their median is close to that of all

    # The photo source
    crop_margin: float = 0.04  # of the subject's span, on each side: room for matching windows and a mask's errors
    faintest_mask: float = 0.05  # background removers leave a haze that is no part of the subject
    pyramid_bytes: float = 4e9  # on disk: every level of about 80 subjects that fill a 12-megapixel photo

    # Telling renders from photographs. Levels are those of 8-bit sRGB.
    examined_photos: int = 6  # spread over the capture, for this and every other question about all of it
    render_ramp: tuple[float, float] = 1.1, 1.8  # pixels; Cycles' edge is 1.4 wide, that of a reduced hard mask under 1
    hidden_contrast: float = 2.0  # levels under a cut-out's alpha; less is dithering
    telling_levels: tuple[int, int] = 25, 248  # black and clipped parts are smooth in any picture
    render_noise: float = 0.5  # levels in the smoothest parts; rounding alone gives 0.3

    # Advice
    focal_doubt: float = 1.35  # times EXIF's focal length; close focus lengthens a lens by less
    few_photos: int = 20  # fewer leave gaps
    blurry: float = 0.5  # of the capture's median sharpness
    over_exposed: float = 0.4  # of the subject; highlights, or a vivid colour that clips one channel, stay below
    black: float = 0.002  # linear; 6 of 255 in sRGB
    clipped: float = 0.985  # linear; compression leaves blown-out pixels a little under 1
    inverted_mask: tuple[float, float] = 0.8, 0.5  # it keeps more of the border than the first, less of the middle
    whole_border: float = 0.98  # of the border: what the inverted mask of a subject inside the frame keeps
    sure_up: float = 0.3  # length of the photos' mean up; a shorter one tells no direction
    one_sided: float = 0.7  # length of their mean direction of view, above which they all look one way
    steepest_side_view: float = 75  # degrees from the horizon; a steeper view has no bearing
    widest_gap: float = 100  # degrees around the subject
    lowest_top_view: float = 15  # degrees above the horizon
    fixed_light: float = 0.4  # `shading_change` is near 0.2 under a sun or a sky, and near 1 under a flash
    fixed_light_with_flash: float = 0.3  # EXIF only moves the bar: daylight may drown a flash, and a torch is not noted
    epipolar_tolerance: float = 0.004  # of the frame: how far a true match may lie from where the poses put it
    shading_angles: tuple[float, float, float] = 8, 20, 40  # degrees in a pair: least to tell, best, most to match
    shading_levels: tuple[float, float] = 0.01, 0.9  # linear; beyond them a spot is noise or clipped
    fewest_spots: int = 15  # in a pair, to give a spread
    spot_count: int = 1500  # SIFT features of a small picture; more take time and tell no more
    spot_contrast: float = 0.015  # SIFT's; low, for dim flash photos
    spot_ratio: float = 0.8  # Lowe's, for a clear match
    rotation_angle: float = 10  # degrees in a pair that tests an EXIF rotation: near, so that many spots match
    clear_lead: float = 1.3  # how many times more support settles an EXIF rotation
    fewest_beside_video: int = 8  # fewer pictures than this next to a video are snapshots, not the capture

    # Video
    video_frames: int = 80  # in all: about 5° apart on one orbit, 13° on three
    fewest_per_video: int = 20  # enough for one orbit
    most_examined: int = 1500  # frames; longer videos are examined at every second, third, ... one
    frame_side: int = 2560  # pixels; compression leaves no finer detail
    missing_frames: int = 4  # by which a whole video may fall short of its header's length
    blurry_frame: float = 0.4  # of the median sharpness of the chosen frames around it

    # Colour cards
    card_side: int = 1000  # pixels; a chart's patches are still many wide
    card_middle: float = 0.2  # of the frame's shorter side: what a grey card must cover
    card_clipped: float = 0.97  # linear; brighter is not measured truly
    card_darkest: float = 0.004  # linear; darker is mostly noise
    strongest_cast: float = 4.0  # one channel over another; beyond it, the thing is not grey
    plain_changes: tuple[float, ...] = (0.08, 0.04, 0.02)  # in √colour in a patch; noise needs a high one, blur a low
    square_fill: float = 0.75  # of its bounding rectangle; a patch's corners are rounded
    square_aspect: float = 1.7  # at most, on a tilted chart
    square_sizes: float = 1.6  # the factor by which perspective may part the sides of one chart's patches
    off_grid: float = 0.2  # cells by which a patch may miss its place
    fewest_squares: int = 12  # of a chart's 24; dark patches merge with the frame
    least_likeness: float = 0.85  # the correlation with a chart's colours that other grids do not reach


OPTIONS = CaptureOptions()
