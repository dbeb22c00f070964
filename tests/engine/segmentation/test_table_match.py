import cv2
import numpy as np
from flashscan.engine.geometry.layout import Plane
from flashscan.engine.segmentation.options import OPTIONS
from flashscan.engine.segmentation.table_match import table_match


def test_the_table_matches_even_between_the_balls_and_they_do_not(tabletop):
    scene = tabletop(count=40)
    views, balls = scene.capture().views, (scene.owners[30] > 0).astype(np.uint8)
    match = table_match(views[30], views, Plane(np.array([0.0, 0, 1]), 0.0))
    around = cv2.fillConvexPoly(np.zeros_like(balls), cv2.convexHull(cv2.findNonZero(balls)), 1)
    between = cv2.dilate(balls, np.ones((7, 7), np.uint8)) < around
    assert between.sum() > 50 and np.median(match[between]) > OPTIONS.sure_match[0]
    assert (match[cv2.erode(balls, np.ones((5, 5), np.uint8)) > 0] > OPTIONS.sure_match[0]).mean() < 0.03
