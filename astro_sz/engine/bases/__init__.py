"""The bases in which a line of sight is a few moments that add: S = F m."""
