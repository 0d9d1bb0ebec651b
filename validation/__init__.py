"""Commands that make the shipped tables and measure the package against everything else."""
