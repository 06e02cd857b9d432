"""The constants of a system, and the records that the formulas read."""
