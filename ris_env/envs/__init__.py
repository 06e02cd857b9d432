"""The Gymnasium environments. `core.Episodes` serves the single and the vector form."""
