%YAML 1.1
---
id: asdf://astro_sz/resources/manifest-1.2.0
extension_uri: asdf://astro_sz/extensions/astro_sz-1.2.0
title: Models, scenes, bands and noise of astro_sz
tags:
  - tag_uri: asdf://astro_sz/tags/isothermal_sz-1.1.0
    schema_uri: asdf://astro_sz/resources/model-1.1.0
  - tag_uri: asdf://astro_sz/tags/dispersion_sz-1.1.0
    schema_uri: asdf://astro_sz/resources/model-1.1.0
  - tag_uri: asdf://astro_sz/tags/two_temp_sz-1.1.0
    schema_uri: asdf://astro_sz/resources/model-1.1.0
  - tag_uri: asdf://astro_sz/tags/thermal_sz-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.0.0
  - tag_uri: asdf://astro_sz/tags/modified_black_body-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.0.0
  - tag_uri: asdf://astro_sz/tags/point_source-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.0.0
  - tag_uri: asdf://astro_sz/tags/cmb_anisotropy-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.0.0
  - tag_uri: asdf://astro_sz/tags/calibration-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.0.0
  - tag_uri: asdf://astro_sz/tags/beta_profile-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.0.0
  - tag_uri: asdf://astro_sz/tags/polytropic_temperature-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.0.0
  - tag_uri: asdf://astro_sz/tags/vikhlinin_density-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.0.0
  - tag_uri: asdf://astro_sz/tags/vikhlinin_temperature-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.0.0
  - tag_uri: asdf://astro_sz/tags/observed-1.0.0
    schema_uri: asdf://astro_sz/resources/observed-1.0.0
  - tag_uri: asdf://astro_sz/tags/bandpass-1.2.0
    schema_uri: asdf://astro_sz/resources/bandpass-1.2.0
  - tag_uri: asdf://astro_sz/tags/moment_sz-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.1.0
  - tag_uri: asdf://astro_sz/tags/non_thermal_sz-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.1.0
  - tag_uri: asdf://astro_sz/tags/scattered_background-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.1.0
  - tag_uri: asdf://astro_sz/tags/gnfw_pressure-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.1.0
  - tag_uri: asdf://astro_sz/tags/universal_pressure-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.2.0
  - tag_uri: asdf://astro_sz/tags/binned_profile-1.0.0
    schema_uri: asdf://astro_sz/resources/model-1.2.0
  - tag_uri: asdf://astro_sz/tags/beam-1.0.0
    schema_uri: asdf://astro_sz/resources/beam-1.0.0
  - tag_uri: asdf://astro_sz/tags/transfer_function-1.0.0
    schema_uri: asdf://astro_sz/resources/transfer_function-1.0.0
  - tag_uri: asdf://astro_sz/tags/noise_spectrum-1.0.0
    schema_uri: asdf://astro_sz/resources/noise_spectrum-1.0.0
  - tag_uri: asdf://astro_sz/tags/cluster-1.0.0
    schema_uri: asdf://astro_sz/resources/scene_model-1.0.0
  - tag_uri: asdf://astro_sz/tags/source-1.0.0
    schema_uri: asdf://astro_sz/resources/scene_model-1.0.0
...
