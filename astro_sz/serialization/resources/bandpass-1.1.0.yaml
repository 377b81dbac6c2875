%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astro_sz/resources/bandpass-1.1.0
title: A band's response to intensity
description: The convention says in which form the curve is linear between its samples.
type: object
properties:
  frequency: {tag: "tag:stsci.edu:asdf/unit/quantity-1.*"}
  response: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  keywords:
    type: object
    properties:
      nominal: {tag: "tag:stsci.edu:asdf/unit/quantity-1.*"}
      reference_index: {type: number}
      beam: {tag: "tag:stsci.edu:asdf/unit/quantity-1.*"}
      name: {type: string}
      convention: {enum: [intensity, photon, rayleigh-jeans]}
    required: [nominal, reference_index]
    additionalProperties: false
required: [frequency, response, keywords]
...
