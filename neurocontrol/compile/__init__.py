"""From equations to machine code: vector types, maths, printing and the cache."""
