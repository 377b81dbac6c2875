"""The scattering operator, and its direct quadrature: slow, and the check on the rest."""
