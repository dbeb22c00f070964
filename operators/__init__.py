"""The add-on's verbs, one in each file."""

from . import asset, edit, job, setup

CLASSES = (*setup.CLASSES, *job.CLASSES, *edit.CLASSES, *asset.CLASSES)
