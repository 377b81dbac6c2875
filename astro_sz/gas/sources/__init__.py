"""From each kind of gas, such as cubes, particles or profiles, to the planes of a map."""
