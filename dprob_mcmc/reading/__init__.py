"""From a file, as people and their programs save it, to a data frame."""
