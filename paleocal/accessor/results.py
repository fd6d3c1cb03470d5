"""What is done with a fit."""

from paleocal.accessor.base import Part


class Results(Part):
    def summary(self) -> str:
        """Describe a fit in a few lines: its coefficients, or their spread over cells, and what needs attention.

        A lazy fit is computed for this, so call ``.compute()`` first if you will use it again.
        """
        from paleocal.fitting.summary import summarise

        return summarise(self._ds)
