"""What replaces a command: one interface, and a file for each kind."""
