"""Solutions, written for people."""
