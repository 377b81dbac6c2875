"""What makes astropy.modeling safe for us. All use of its private state is here."""
