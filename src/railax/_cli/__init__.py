"""The `railax` command: its arguments, its progress, its output and its exit statuses."""
