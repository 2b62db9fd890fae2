"""The search on residuals, terms and constraints: each output is modelled on the few variables that it reads."""
