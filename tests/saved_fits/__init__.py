"""Fits to simulated surveys, saved in each format that has been released. Never remake them."""

import lzma
from pathlib import Path

FOLDER = Path(__file__).parent


def unpacked(packed, folder):
    path = folder / packed.stem
    path.write_bytes(lzma.decompress(packed.read_bytes()))
    return path
