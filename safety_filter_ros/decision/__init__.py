"""The node's filter: speed limits, backups, replacements, and the figures that tune them."""
