"""Hammer tests: finding each hit, judging it, and averaging the good ones under the proper windows."""
