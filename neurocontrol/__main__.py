"""``python -m neurocontrol``."""

from neurocontrol.command.cli import main

if __name__ == "__main__":
    main()
