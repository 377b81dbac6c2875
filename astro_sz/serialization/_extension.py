"""The entry points that asdf calls."""

from __future__ import annotations

from pathlib import Path

from asdf.extension import ManifestExtension
from asdf.resource import DirectoryResourceMapping

from ._converters import URI, converters


def get_resource_mappings() -> list[DirectoryResourceMapping]:
    """Return the manifest and the schemas."""
    folder = Path(__file__).with_name("resources")
    return [DirectoryResourceMapping(folder, f"{URI}/resources")]


def get_extensions() -> list[ManifestExtension]:
    """Return the extension of each released manifest, the newest first."""
    versions = ("1.2.0", "1.1.0", "1.0.0")
    manifests = (f"{URI}/resources/manifest-{version}" for version in versions)
    return [ManifestExtension.from_uri(uri, converters=converters()) for uri in manifests]
