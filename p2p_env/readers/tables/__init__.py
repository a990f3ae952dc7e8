"""From a file to columns of cells and numbers. Nothing here knows what a column means."""
