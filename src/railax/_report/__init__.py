"""Results written for people: text for a terminal, the HTML report, and the folder of files."""
