"""Reading planners' CSV and xlsx files: their cells, their headings, and the positions in them."""
