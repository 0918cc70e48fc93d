"""Code generation: from the IR to the source of kernel functions."""
