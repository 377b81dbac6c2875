%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astro_sz/resources/scene_model-1.0.0
title: A cluster or a source on the sky
description: >
  The tag names the class. The values, flags and bounds here hold, whatever those of
  the profiles or the spectrum are. A parameter that "fixed" or "bounds" leaves out is
  free or unbounded.
type: object
properties:
  parameters:
    type: object
    additionalProperties:
      anyOf:
        - type: number
        - {tag: "tag:stsci.edu:asdf/unit/quantity-1.*"}
  keywords:
    type: object
    properties:
      center:
        description: The right ascension and the declination in the ICRS, in degrees.
        type: array
        items: {type: number}
        minItems: 2
        maxItems: 2
      gas: {type: object}
      kT: {type: object}
      distance: {tag: "tag:stsci.edu:asdf/unit/quantity-1.*"}
      r_max: {tag: "tag:stsci.edu:asdf/unit/quantity-1.*"}
      y_radius: {tag: "tag:stsci.edu:asdf/unit/quantity-1.*"}
      spectrum: {type: object}
      shape: {type: object, description: A cluster or a 2-D model}
      image: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      header: {type: string, description: "The FITS cards of the image's WCS, if it has one"}
    additionalProperties: false
  name: {type: string}
  fixed: {type: object}
  bounds: {type: object}
required: [parameters, keywords]
...
