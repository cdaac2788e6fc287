"""The message for a timetable that was not solved: why not, and what would do."""
