"""How the design problem is solved and audited."""
