"""Readers of recordings and FRF files."""
