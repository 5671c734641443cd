"""How a node is launched, configured and warmed up."""
