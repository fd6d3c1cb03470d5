"""Bringing series and fields together, and taking trends and cycles out of them."""
