"""The references, one to a folder. They know nothing of the candidates."""
