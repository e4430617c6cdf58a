"""The conditional log-likelihood of any model, with its derivatives."""
