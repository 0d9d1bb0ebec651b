"""The paper's random walk as users meet it: drawn whole, counted, or solved."""
