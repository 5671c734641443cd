"""Whether fitting a sampler pays, where backups are hard to find."""
