"""``python -m neurocontrol``."""

from neurocontrol.command.program import main

if __name__ == "__main__":
    main()
