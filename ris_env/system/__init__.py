"""`Scenario` and `Channels`: a checked system, and its true channels."""
