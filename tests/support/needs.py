"""What a test needs from the machine. Where that is missing it skips, except in CI, where it fails."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SAMPLES = ROOT / "tests" / "samples"


def lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or lacking(f"{name} is not installed")


def shared(relative):
    path = ROOT.parent / "shared" / relative
    return path if path.exists() else lacking(f"../shared/{relative} is not there")


def f16():
    return shared("data/f16/F16Data_FullMSine_Level1.csv")
