"""What the nodes show to people."""
