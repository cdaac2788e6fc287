"""The physics of one train."""
