"""Fitting forms to healthy FRFs."""
