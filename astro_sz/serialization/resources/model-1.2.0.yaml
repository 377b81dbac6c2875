%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astro_sz/resources/model-1.2.0
title: A sky model or a radial profile
description: >
  The tag names the class. A parameter that "fixed" or "bounds" leaves out is
  free or unbounded, whatever the class's default is.
type: object
properties:
  parameters:
    type: object
    additionalProperties:
      anyOf:
        - type: number
        - {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
        - {tag: "tag:stsci.edu:asdf/unit/quantity-1.*"}
  keywords:
    type: object
    properties:
      T_cmb: {tag: "tag:stsci.edu:asdf/unit/quantity-1.*"}
      doppler: {type: number}
      nu_ref: {tag: "tag:stsci.edu:asdf/unit/quantity-1.*"}
      redshift: {type: number}
      beam: {tag: "tag:stsci.edu:asdf/unit/quantity-1.*"}
      pivot: {tag: "tag:stsci.edu:asdf/unit/quantity-1.*"}
      background: {type: object}
      radii: {tag: "tag:stsci.edu:asdf/unit/quantity-1.*"}
      z: {type: number}
      cosmology:
        description: The name of a class of astropy.cosmology, and its arguments.
        type: object
        properties:
          cosmology: {type: string}
        required: [cosmology]
      second_scattering:
        anyOf:
          - {enum: [isotropic, sphere]}
          - {type: array, items: {type: number}, minItems: 2, maxItems: 2}
    additionalProperties: false
  compton_y:
    description: The constraints on y, for a model that has tau in its place.
    type: object
    properties:
      fixed: {type: boolean}
      bounds: {type: array, minItems: 2, maxItems: 2}
    additionalProperties: false
  n_models: {type: integer}
  model_set_axis: {type: integer}
  name: {type: string}
  fixed: {type: object}
  bounds: {type: object}
required: [parameters, keywords]
...
