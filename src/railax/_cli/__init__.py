"""Arguments, progress and exit statuses."""
