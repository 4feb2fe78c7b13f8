"""Near-minimax linear and polyhedral estimators on ellitopes."""
