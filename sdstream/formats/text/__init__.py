"""From bytes to lines, and from lines to the rows of a table."""
