"""Result files, recorded traces and graphs."""
