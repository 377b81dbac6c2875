%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astro_sz/resources/noise_spectrum-1.0.0
title: The power of noise on each angular scale, as a sum of terms
type: object
properties:
  terms:
    type: array
    minItems: 1
    items:
      oneOf:
        - description: The instrument's, in the square of each band's unit times sr.
          type: object
          properties:
            ell: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
            power: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
            units: {type: array, items: {type: string}}
            measurement:
              type: object
              required: [inflation, nominal_hz, pixels, fingerprint]
          required: [ell, power, units]
          additionalProperties: false
        - description: A sky model times a field whose power is in sr.
          type: object
          properties:
            ell: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
            power: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
            model: {type: object}
          required: [ell, power, model]
          additionalProperties: false
required: [terms]
additionalProperties: false
...
