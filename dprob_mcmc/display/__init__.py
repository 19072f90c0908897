"""The printout, the plots and the report."""
