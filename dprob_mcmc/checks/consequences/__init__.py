"""What a misfit does to conclusions: effects, standard errors, intervals and single rows."""
