"""Bytes to pictures, and back. It knows no measure."""
