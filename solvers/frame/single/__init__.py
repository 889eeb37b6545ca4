"""One stream at a time on each resource, as in the paper: assignment, loading, MCS choice and the lower bound."""
