# Combine priors as a list: prior=[tv,weights]
