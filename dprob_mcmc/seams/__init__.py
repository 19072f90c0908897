"""What passes between a reference and the candidates, which know nothing else of each other."""
