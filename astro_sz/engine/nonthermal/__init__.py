"""Electrons of other distributions: a fast power law, and any at all by quadrature."""
