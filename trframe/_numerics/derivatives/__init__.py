"""Differences, automatic derivatives, and the comparison of derivatives with differences."""
