"""Clusters and sources on the sky, and how maps see them. Import these names from `astro_sz`.

- ``_cluster``, ``_source`` and ``_base``: the astropy models, and what they share.
- ``_cluster_gas``, ``_components`` and ``_function``: a cluster's gas, one component, and a
  whole scene, on bare numbers.
- ``_shells``, ``_images`` and ``_model_shapes``: a component's shape, as Fourier modes.
- ``_view``: a component through the beams, filters and pixels of some maps.

``__all__`` is public. The other names here are what this package offers to the others.
"""

from typing import TYPE_CHECKING

from .._support import on_demand

if TYPE_CHECKING:
    from ._cluster import Cluster
    from ._components import PlainCluster
    from ._function import SceneFunction, is_scene, template_views
    from ._simulate import scene_maps, simulate_maps
    from ._source import Source
    from ._view import Geometry, View, checked_images

__getattr__, __dir__ = on_demand(
    __name__,
    {
        "SceneFunction": "._function",
        "is_scene": "._function",
        "template_views": "._function",
        "Cluster": "._cluster",
        "PlainCluster": "._components",
        "Source": "._source",
        "scene_maps": "._simulate",
        "simulate_maps": "._simulate",
        "Geometry": "._view",
        "View": "._view",
        "checked_images": "._view",
    },
)

__all__ = ["Cluster", "Source", "simulate_maps"]
