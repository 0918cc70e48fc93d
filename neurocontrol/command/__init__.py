"""The command line: scenarios, reports and the ``neurocontrol`` program."""
