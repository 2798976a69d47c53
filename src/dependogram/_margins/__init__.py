"""The mathematics of a sample: ranks, kernels, designs, and the copula process."""
