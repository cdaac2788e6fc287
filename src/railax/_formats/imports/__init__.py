"""Other people's files, as scenarios."""
