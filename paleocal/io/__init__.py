"""Readers, one module for each format, and downloads."""
