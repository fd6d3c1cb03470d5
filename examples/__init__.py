"""Data assimilation experiments. Run one from the repository as ``python -m examples.<name>``."""
