"""The search as compiled code, written once for a CPU's vector lanes and a GPU's threads."""
