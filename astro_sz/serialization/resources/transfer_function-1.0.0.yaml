%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astro_sz/resources/transfer_function-1.0.0
title: The share of each Fourier mode that a map keeps
oneOf:
  - type: object
    properties:
      ell: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      values: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
    required: [ell, values]
    additionalProperties: false
  - description: >
      The modes in the order of numpy.fft.fft2, the steps between the rows and the columns
      that were transformed, and the directions of those steps if the filter is on a map.
    type: object
    properties:
      image: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      pixel_rad: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      axes: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
    required: [image, pixel_rad]
    additionalProperties: false
...
