%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astro_sz/resources/beam-1.0.0
title: A telescope's beam
oneOf:
  - description: A Gaussian. Its size is the geometric mean of its FWHMs, or its solid angle.
    type: object
    properties:
      size: {type: number}
      unit: {type: string}
      axis_ratio: {type: number, description: The major axis over the minor one}
      angle_deg: {type: number, description: "Of the major axis, east of north"}
    required: [size, unit]
    additionalProperties: false
  - type: object
    properties:
      ell: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      window: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
    required: [ell, window]
    additionalProperties: false
  - type: object
    properties:
      radius_rad: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      profile: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
    required: [radius_rad, profile]
    additionalProperties: false
...
