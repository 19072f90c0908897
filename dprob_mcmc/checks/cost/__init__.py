"""How much a candidate's misfit matters, once the divergence of a true model is allowed for."""
