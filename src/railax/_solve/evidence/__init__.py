"""Evidence that a timetable is impossible: flat-out runs, a relaxation and the elastic problem."""
