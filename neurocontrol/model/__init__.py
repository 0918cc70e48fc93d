"""What a user describes: blocks, signals and loops, and the equations traced from them."""
