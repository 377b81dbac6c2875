%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astro_sz/resources/bandpass-1.2.0
title: A band's response to intensity, and its beam
description: The convention says in which form the curve is linear between its samples.
type: object
properties:
  frequency_hz: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  response: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  convention: {enum: [intensity, photon, rayleigh-jeans]}
  nominal_hz: {type: number}
  reference_index: {type: number}
  name: {type: string}
  beam: {$ref: "asdf://astro_sz/resources/beam-1.0.0"}
required: [frequency_hz, response, convention, nominal_hz, reference_index]
additionalProperties: false
...
