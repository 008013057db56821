"""What a fit leaves behind: the table's encoder, the marginal and the posterior."""
