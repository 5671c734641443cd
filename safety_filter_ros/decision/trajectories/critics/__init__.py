"""What is wished of a replacement, one wish to a file. Each gives a cost for each sample."""
