"""The signals and the separation rule that any importer can be given."""
