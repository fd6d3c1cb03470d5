"""Preparing series for a fit."""

from paleocal.accessor.base import Part


class Preparing(Part):
    pass
