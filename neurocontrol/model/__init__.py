"""What users describe: blocks, signals, loops and networks. Each can give its equations."""
