"""One module for each command or family of commands. Importing one registers it."""
