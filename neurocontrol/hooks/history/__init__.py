"""The past of the states, for equations with delays."""
