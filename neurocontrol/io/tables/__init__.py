"""Text tables and workbooks, read by one set of rules."""
