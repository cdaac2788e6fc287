"""The track under an imported timetable, from a map, from terrain heights and from tables."""
