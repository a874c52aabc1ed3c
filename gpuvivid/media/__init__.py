"""Decodes and encodes images and videos. Nothing here depends on a measure."""
