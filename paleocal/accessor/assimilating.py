"""Forward operators from a fit."""

from paleocal.accessor.base import Part


class Assimilating(Part):
    pass
