"""rasterio, which reads and writes GeoTIFF, and is an optional dependency."""

import warnings
from types import ModuleType

from cafetal.errors import InputError


def import_rasterio(source: str) -> ModuleType:
    try:
        import rasterio
    except ImportError:
        raise InputError(
            f"{source}: GeoTIFF needs the package rasterio. Install it: pip install rasterio"
        ) from None
    return rasterio


def quietly() -> warnings.catch_warnings:
    """Without rasterio's warning of a file that has no coordinates, which callers refuse themselves."""
    from rasterio.errors import NotGeoreferencedWarning

    return warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning)
