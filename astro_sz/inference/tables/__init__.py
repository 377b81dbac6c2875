"""The likelihood of photometry, and the plot of its fit."""
