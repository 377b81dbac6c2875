"""The likelihood of a scene, given maps, and the photometry of a fixed shape.

- ``_field``: bands that share their noise, and chi^2 on their pixels. It is exact, and slow.
- ``_compressed``: the same chi^2 from a few numbers, at a cost that no map's size changes.
- ``_likelihood``: the choice between those, the gains, and the search that they need first.
- ``_noise_check`` and ``_plot``: the best fit's residuals, judged and drawn.
- ``_truth``: what `parameter_bias` compares a scene's parameters with.
- ``_template``: `template_photometry`.
"""
