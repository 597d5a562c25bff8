"""Updates a running board over USB."""
