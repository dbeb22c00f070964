"""The add-on's verbs, one in each file, with its close kin."""

from . import asset, edit, job, setup

CLASSES = (*setup.CLASSES, *job.CLASSES, *edit.CLASSES, *asset.CLASSES)
